"""Correcting a recording's labels, and what becomes of its words."""

import asyncio

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lcm_stream import Turn
from lcm_stream.clients.web.review.corrections import Corrections
from lcm_stream.clients.web.review.recording import Recording
from lcm_stream.clients.web.review.saved import SavedCorrections
from lcm_stream.errors import LcmStreamError, LcmStreamWarning
from lcm_stream.files.transcripts.transcript import Cue
from lcm_stream.files.transcripts.writing import format_text

TURNS = [Turn(0, 4, "S1", 0.9), Turn(3, 5, "S2", 0.8), Turn(5, 7, "S3", 0.7, "Cy"), Turn(8, 9, "S1", 0.6)]
SPEAKERS = st.sampled_from(["S1", "S2", "S3", "S4"])
EDITS = st.one_of(
    st.builds(dict, type=st.just("rename"), speaker=SPEAKERS, name=st.sampled_from(["", "Ann", "Cy", "S2", "S4"])),
    st.builds(dict, type=st.just("merge"), speaker=SPEAKERS, into=SPEAKERS),
    st.builds(dict, type=st.just("reassign"), turn=st.integers(-1, 4), speaker=st.none() | SPEAKERS),
)


def cue(speaker, *words):
    own = [Cue(start, start + 0.4, f" {text}") for start, text in words]
    return Cue(own[0].start, own[-1].end, "".join(word.text for word in own), own, speaker)


@pytest.fixture
def recording():
    recording = Recording("talk", "file")
    recording.set_labels(Corrections(TURNS), 20)
    recording.add_cues([cue("S1", (1, "one"), (3.2, "two"), (8.2, "five")), cue("S2", (3.3, "mm"))])
    recording.add_cues([cue("Cy", (6, "four")), cue(None, (15, "stray"))])
    return recording


@given(st.lists(EDITS, max_size=12))
def test_every_edit_can_be_undone_redone_and_replayed(edits):
    corrections, states = Corrections(TURNS), [TURNS]
    for edit in edits:
        try:
            corrections.take(edit)
        except LcmStreamError:
            assert corrections.turns() == states[-1]
        if len(corrections.edits) == len(states):
            states.append(corrections.turns())
        assert len({turn.name or turn.speaker for turn in states[-1]}) == len({turn.speaker for turn in states[-1]})
    assert Corrections(TURNS, corrections.edits).turns() == states[-1]
    for kind, expected in (("undo", states[-2::-1]), ("redo", states[1:])):
        for state in expected:
            corrections.take({"type": kind})
            assert corrections.turns() == state


@pytest.mark.parametrize(
    "edit",
    [[], {"type": []}, {"type": "merge", "speaker": "S1"}, {"type": "rename", "speaker": "S1", "name": "a\nb"}],
)
def test_a_bad_edit_is_refused(edit):
    with pytest.raises(LcmStreamError):
        Corrections(TURNS).take(edit)


def test_words_go_with_their_turn_even_under_another_voice(recording):
    assert [row["text"].strip() for row in recording.content()["turns"]] == ["one two", "mm", "four", "five", "stray"]
    recording.corrections.take({"type": "reassign", "turn": 3, "speaker": "S3"})
    recording.corrections.take({"type": "reassign", "turn": 1, "speaker": None})
    lines = format_text(recording.transcript()).strip().split("\n\n")
    assert lines == ["S1: one two", "S4: mm", "Cy: four five", "Unknown speaker: stray"]
    assert [word.speaker for word in recording.transcript().cues[-2].words] == ["Cy"]


def test_one_name_for_two_merges_them_and_joins_their_turns(recording):
    for speaker in ("S1", "S2"):
        recording.corrections.take({"type": "rename", "speaker": speaker, "name": "Ann"})
    assert recording.corrections.to_undo == "Merged S2 into Ann"
    turns = [(turn.start, turn.end, turn.name) for turn in recording.labels().turns]
    assert turns == [(0, 5, "Ann"), (5, 7, "Cy"), (8, 9, "Ann")]
    assert [person["seconds"] for person in recording.content()["people"]] == [6, 2]


def test_merged_turns_keep_their_channels():
    recording = Recording("call", "file")
    recording.set_labels(Corrections([Turn(0, 4, "S1", channel=1), Turn(3, 5, "S2", channel=2)]), 5)
    recording.corrections.take({"type": "merge", "speaker": "S2", "into": "S1"})
    assert recording.labels().turns == [Turn(0, 4, "S1", channel=1), Turn(3, 5, "S1", channel=2)]


def save_a_name(name):
    saved = SavedCorrections()
    (corrections := saved.load(TURNS)).take({"type": "rename", "speaker": "S1", "name": name})
    asyncio.run(saved.save(corrections))


@pytest.fixture
def saved_file(tmp_path, monkeypatch):
    monkeypatch.setenv("LCM_STREAM_CACHE", str(tmp_path))
    save_a_name("Ann")
    (path,) = (tmp_path / "corrections").iterdir()
    return path


@pytest.mark.filterwarnings("ignore:.*is read as")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_corrections_that_an_editor_saved_come_back(saved_file, encoding):
    saved_file.write_text(saved_file.read_text().replace("Ann", "Zoë").replace("}]", "},\r\n]"), encoding)
    assert SavedCorrections().load(TURNS).names["S1"] == "Zoë"


@pytest.mark.parametrize(
    ("content", "cause"),
    [('{"v": 2}', "later release"), ('{"v": "1", "edits": []}', "version"), ('{"v": 1}', "edits"), ("[", "JSON")],
)
def test_corrections_that_cannot_be_read_are_not_saved_over(saved_file, content, cause):
    saved_file.write_text(content)
    with pytest.warns(LcmStreamWarning, match=cause):
        save_a_name("Bo")
    assert SavedCorrections().load(TURNS).names["S1"] == "Bo"
    assert [path.read_text() for path in saved_file.parent.iterdir() if path != saved_file] == [content]
