"""Tables and numbers, as spreadsheets and other programs save them."""

import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lcm_stream import LcmStreamError
from lcm_stream.base.limits import check_speaker_name
from lcm_stream.base.tables import headed_rows, parse_number
from lcm_stream.files.labels.readers import read_labels
from lcm_stream.training.corpus import read_corpus

cells = st.text('a1é ,;"\n', min_size=1, max_size=8).map(lambda text: f"x{text}".strip())


def rows(text, *needed):
    return [row for _, row in headed_rows(text, "a.csv", needed)]


@given(st.lists(st.tuples(cells, cells), max_size=4), st.sampled_from(",;"), st.sampled_from(["text", "path"]))
def test_what_the_csv_module_writes_is_read(written, delimiter, last):
    csv.writer(table := io.StringIO(), delimiter=delimiter, lineterminator="\n").writerows([("Who", last), *written])
    assert rows(f"A title\n\n{table.getvalue()}", "who", last) == [{"who": a, last: b} for a, b in written]


@pytest.mark.parametrize("words", ['"No," she said', '"Never."', '"Wait', "#1, then"])
def test_a_recognisers_tsv_keeps_its_quotes(words):
    assert rows(f"start\ttext\n0\t{words}\n1\tnext\n", "text")[0]["text"] == words


def test_a_row_that_starts_with_a_hash_is_no_comment():
    assert rows("who,path\n# a note, with a comma\n#1,a.wav\n", "who") == [{"who": "#1", "path": "a.wav"}]


@pytest.mark.parametrize(("text", "cause"), [("a,b\n1,2,3\n", "line 2: there are 3 cells"), ('a,b\n1,"2\n', "closed")])
def test_a_bad_row_is_named(text, cause):
    with pytest.raises(LcmStreamError, match=cause):
        rows(text, "a")


@pytest.mark.parametrize("cell", ["1205.5", "1205,5", "1,205.50", "1.205,5", "1\xa0205,5", "1'205.5", "1.2055e3"])
def test_a_number_in_each_spelling(cell):
    assert parse_number(cell, "") == 1205.5


def test_a_manifest_finds_files_and_speakers_in_either_spelling_of_an_accent(tmp_path):
    for name in ("\u00e9.wav", "o\u0308.wav"):
        (tmp_path / name).touch()
    lines = ["speaker,path", "Zo\u00eb,e\u0301.wav", "Zoe\u0308,\u00f6.wav", "#2,\u00e9.wav"]
    (tmp_path / "list.csv").write_text("\n".join(lines), "utf-8")
    found = read_corpus(tmp_path / "list.csv")
    assert {speaker: sum(path.is_file() for path in paths) for speaker, paths in found.items()} == {"#2": 1, "Zoë": 2}


@pytest.mark.parametrize("space", ["\N{NO-BREAK SPACE}", "\N{NARROW NO-BREAK SPACE}"])
def test_any_kind_of_space_in_a_name_gives_the_same_speaker(space, tmp_path):
    (tmp_path / f"a{space}b.wav").touch()
    names = ["Ann Lee", f"Ann{space}Lee", "Bo"]
    (table := tmp_path / "a.csv").write_text(
        "speaker,path,start,end\n" + "".join(f"{name},a{space}b.wav,0,1\n" for name in names), encoding="utf-8"
    )
    assert {name: len(paths) for name, paths in read_corpus(table).items()} == {"Ann Lee": 2, "Bo": 1}
    assert [turn.speaker for turn in read_labels(table).turns] == ["Ann Lee", "Ann Lee", "Bo"]
    assert check_speaker_name(names[1]) == "Ann Lee"
