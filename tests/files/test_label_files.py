"""Labels are read back by each format's usual library, and read as users save them."""

import csv
import html
import io
import json
import warnings

import pytest
import srt
import webvtt
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import font_manager
from matplotlib.image import imread
from praatio import textgrid
from pyannote.database.util import load_rttm

from lcm_stream import Final, LcmStreamError, LcmStreamWarning, Turn, to_annotation
from lcm_stream.base.atomic import replacing
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.labels.readers import read_labels
from lcm_stream.files.labels.rttm import format_rttm, parse_rttm, parse_uem
from lcm_stream.files.labels.writers import FORMATS
from tests.support.audio import REFERENCE_FILE
from tests.support.processes import cli

NAME = '=Zoë "Z" <b>&{\\an8} --> $\\x$'
TURNS = [Turn(0.5, 2.0, "S1", 0.9, NAME), Turn(1.5, 3.25, "S2", 0.8), Turn(3700.0, 3701.125, "S1", 0.7, NAME)]
SPANS = [(turn.start, turn.end) for turn in TURNS]
CLEAN = "SPEAKER call 1 0.50 1.50 <NA> <NA> Zoë <NA> <NA>\nSPEAKER call 1 2.25 1.00 <NA> <NA> Bo <NA> <NA>\n"


def written(name, folder):
    path = folder / f"labels{FORMATS[name].suffix}"
    path.write_text(FORMATS[name].render(Labels("team call.v2", TURNS, 3710.0)), newline="")
    return path


def test_rttm_for_pyannote(tmp_path):
    annotation = load_rttm(written("rttm", tmp_path))["team_call.v2"]
    assert [tuple(segment) for segment in annotation.itersegments()] == SPANS
    assert len(annotation.labels()) == 2
    assert to_annotation(TURNS).label_duration(NAME) == 2.625


@given(st.text(), st.text(min_size=1))
def test_any_names_give_ten_fields(recording, name):
    text = format_rttm([Turn(1, 2, "S1", name=name)], recording)
    assert len(text.split()) == 10
    assert [(turn.start, turn.end) for turns in parse_rttm(text, "").values() for turn in turns] == [(1, 2)]


names = st.text('a_ .,;2=-"#\x1b😀') | st.sampled_from(["NA", "NA_", "<NA>", "None"])


@given(st.lists(names.filter(bool), min_size=1, max_size=6, unique=True))
def test_distinct_names_stay_distinct_for_pyannote_and_for_us(names):
    text = format_rttm([Turn(time, time + 1, "S1", name=name) for time, name in enumerate(names)], names[0])
    ((recording, annotation),) = load_rttm(io.StringIO(text)).items()
    assert len(annotation.labels()) == len(names)
    assert sorted(turn.speaker for turn in parse_rttm(text, "")[recording]) == sorted(annotation.labels())


@pytest.mark.parametrize("word", ["ES2004a.Mix-Headset", "-5KQ66BBWC4", "+15550100", "O'Neil", "Lee,_Ann", "李雷"])
def test_an_id_or_a_name_that_fits_is_kept(word):
    assert parse_rttm(format_rttm([Turn(1, 2, word)], word), "") == {word: [Turn(1, 2, word)]}


@pytest.mark.parametrize("name", ["rttm", "json", "csv", "vtt", "srt", "audacity", "textgrid"])
def test_escape_codes_in_a_name_reach_no_file(name):
    assert not set("\x1b\x07\x9b") & set(FORMATS[name].render(Labels("a", [Turn(0, 1, "\x1b]0;\x07", 1, "\x9b1m")])))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"end": None}, "the end is missing"),
        ({"speaker": None}, "the speaker is missing"),
        ({"start": "soon"}, "'soon' is not a number"),
        ({"start": 5}, "the turn ends before it starts"),
        ({"name": ["Bo"]}, "the name cannot be"),
    ],
)
def test_a_bad_turn_is_named(change, cause, tmp_path):
    turn = {"start": 0, "end": 1, "speaker": "S1", "confidence": None, "name": None}
    (tmp_path / "a.json").write_text(json.dumps({"v": 1, "turns": [turn, turn | change]}))
    with pytest.raises(LcmStreamError, match=rf"a\.json, turn 2: {cause}"):
        read_labels(tmp_path / "a.json")


def test_a_bad_event_is_named_and_an_unfinished_last_one_is_left_out(tmp_path):
    line = json.dumps(Final(stream="a", seq=1, heard=9, start=0, end=3, turns=(TURNS[1],)).to_map())
    (path := tmp_path / "a.jsonl").write_text(f"{line}\n{line.replace('3.25', 'null')}\n")
    with pytest.raises(LcmStreamError, match=r"a\.jsonl, line 2: .*end"):
        read_labels(path)
    path.write_text(f"{line}\n{line[:30]}")
    with pytest.warns(LcmStreamWarning, match="middle of line 2"):
        assert read_labels(path).turns == [TURNS[1]]


def test_csv_is_read_back_also_from_a_spreadsheet(tmp_path):
    assert read_labels(written("csv", tmp_path)).turns == TURNS
    (tmp_path / "a.csv").write_text("Monday;;\nSpeaker;Start;End\nLee, Ann;0,5;2\n;;\n")
    assert read_labels(tmp_path / "a.csv").turns == [Turn(0.5, 2, "Lee, Ann")]


def test_a_picture_borrows_letters_from_other_fonts_or_warns(monkeypatch):
    def picture(name):
        return FORMATS["png"].render(Labels("a", [Turn(0, 1, name)]))

    with warnings.catch_warnings(action="error"):
        borrowed = picture("の")  # Of Matplotlib's own fonts, only STIX has it.
    own = [font for font in font_manager.fontManager.ttflist if "mpl-data" in font.fname and "STIX" not in font.name]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", list)
    with pytest.warns(LcmStreamWarning, match="no installed font has の"):
        assert picture("の") != borrowed


def test_json_and_csv(tmp_path):
    assert read_labels(written("json", tmp_path)) == Labels("team call.v2", TURNS, 3710.0)
    rows = list(csv.DictReader(io.StringIO(written("csv", tmp_path).read_text("utf-8-sig"))))
    assert [(float(row["start"]), float(row["end"])) for row in rows] == SPANS
    assert [row["name"] for row in rows] == [f"'{NAME}", "", f"'{NAME}"]


def test_subtitles(tmp_path):
    captions = webvtt.read(written("vtt", tmp_path))
    assert [(caption.start, html.unescape(caption.voice)) for caption in captions][::2] == [
        ("00:00:00.500", NAME),
        ("01:01:40.000", NAME),
    ]
    subtitles = list(srt.parse(written("srt", tmp_path).read_text()))
    assert [(cue.start.total_seconds(), cue.end.total_seconds()) for cue in subtitles] == SPANS
    assert not set("<>{}\\") & set(subtitles[0].content)


def test_audacity_and_praat(tmp_path):
    rows = [line.split("\t") for line in written("audacity", tmp_path).read_text().splitlines()]
    assert [(float(start), float(end), label) for start, end, label in rows] == [
        (t.start, t.end, t.name or "S2") for t in TURNS
    ]
    grid = textgrid.openTextgrid(str(written("textgrid", tmp_path)), includeEmptyIntervals=False)
    assert [[tuple(entry) for entry in tier.entries] for tier in grid.tiers] == [
        [(0.5, 2.0, NAME), (3700.0, 3701.125, NAME)],
        [(1.5, 3.25, "S2")],
    ]


def test_a_picture_grows_by_its_reference(tmp_path):
    cli("convert", written("json", tmp_path), tmp_path / "alone.png")
    cli("convert", written("json", tmp_path), tmp_path / "both.png", "--reference", REFERENCE_FILE)
    assert imread(tmp_path / "both.png").shape[0] > imread(tmp_path / "alone.png").shape[0]


@pytest.mark.parametrize("name", FORMATS)
def test_no_turns_is_no_fault(name):
    assert isinstance(FORMATS[name].render(Labels("quiet", [])), str | bytes)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace(" ", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace(" ", ",").encode(),
        CLEAN.replace(" 1 ", " 1\t").replace("0 1.", "0\t1.").encode(),
        CLEAN.replace(".", ",").encode(),
        CLEAN.replace(".", ",").replace(" ", ";").encode() + b";;;;\n",
        "".join(f'"{line}"\n' for line in CLEAN.splitlines()).encode(),
        (";; a comment\n\nSPKR-INFO call 1 <NA> <NA> <NA> adult Bo <NA>\n" + CLEAN.replace(" ", "   ")).encode(),
        CLEAN.replace("ë", "e\u0308").replace(" <NA> <NA>\n", "\n").encode(),
    ],
)
def test_rttm_as_people_save_it(data, tmp_path):
    (tmp_path / "a.rttm").write_bytes(data)
    assert read_labels(tmp_path / "a.rttm") == Labels("call", [Turn(0.5, 2.0, "Zoë"), Turn(2.25, 3.25, "Bo")])


def test_a_stray_byte_spoils_no_other_accent(tmp_path):
    (tmp_path / "a.rttm").write_bytes(CLEAN.encode().replace(b"Bo", b"B\xf6"))
    with pytest.warns(LcmStreamWarning, match="not UTF-8"):
        assert [turn.speaker for turn in read_labels(tmp_path / "a.rttm").turns] == ["Zoë", "Bö"]


def test_a_legacy_code_page_is_read_with_a_warning(tmp_path):
    (tmp_path / "a.rttm").write_bytes(CLEAN.replace("Bo", "Bo Lee").encode("cp1252"))
    with pytest.warns(LcmStreamWarning, match="Windows-1252"):
        assert [turn.speaker for turn in read_labels(tmp_path / "a.rttm").turns] == ["Zoë", "Bo Lee"]


@pytest.mark.parametrize(
    ("old", "new"),
    [("2.25", "soon"), ("2.25", "nan"), ("1.00", "-1"), ("call 1 2", "my call 1 2"), (" Bo <NA> <NA>", "")],
)
def test_a_bad_line_is_named(old, new):
    with pytest.raises(LcmStreamError, match=r"a\.rttm, line 2"):
        parse_rttm(CLEAN.replace(old, new), "a.rttm")


def test_uem():
    assert parse_uem("call;1;0,5;2\ncall;1;3;4,25\n", "") == {"call": [(0.5, 2), (3, 4.25)]}


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "a.json").write_text(json.dumps("old"))
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [each.read_text() for each in tmp_path.iterdir()] == ['"old"']
