"""A meeting's folder, and its corrections."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lcm_stream import Settings, Turn
from lcm_stream.clients.cli.demo import CONVERSATION
from lcm_stream.clients.meetings.collection import Meetings, find_in, now
from lcm_stream.clients.meetings.corrected import Corrected
from lcm_stream.clients.meetings.earlier_corrections import move_out_of_the_cache
from lcm_stream.clients.meetings.edit_requests import edit_for
from lcm_stream.clients.meetings.edits import edit_from_map, edit_to_map
from lcm_stream.clients.meetings.meeting import Details, Meeting
from lcm_stream.clients.meetings.processing import keep_names, take_in
from lcm_stream.clients.meetings.words import as_stored
from lcm_stream.clients.web.review.content import content_of
from lcm_stream.engine.offline.diarize import OfflineSystem
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.labels.readers import read_labels
from lcm_stream.files.transcripts.attach import attach_speakers
from lcm_stream.files.transcripts.transcript import Cue, Transcript
from lcm_stream.files.transcripts.writing import format_text
from tests.support.audio import der

DATA = Path(__file__).parents[1] / "data"
TURNS = [Turn(0, 4, "S1", 0.9), Turn(3, 3.9, "S2", 0.8), Turn(5, 7, "S3", 0.7, "Cy"), Turn(8, 9, "S1", 0.6)]


def cue(*words):
    own = [Cue(start, start + 0.4, f" {text}") for start, text in words]
    return Cue(own[0].start, own[-1].end, "".join(word.text for word in own), own)


CUES = [cue((1, "One"), (1.4, "two"), (3.2, "three.")), cue((6, "Four.")), cue((8.2, "Five.")), cue((15, "Stray."))]


@pytest.fixture
def meeting(tmp_path):
    made = Meetings(tmp_path).create(Details("Talk", now()))
    made.save_labels(Labels("talk", TURNS, 20))
    made.add_cues(CUES)
    return made


def lines(meeting):
    return format_text(meeting.transcript()).strip().split("\n\n")


def reassign(start, end, speaker, to):
    return {"type": "reassign", "start": start, "end": end, "speaker": speaker, "to": to}


def test_a_split_a_new_word_and_a_name_outlast_other_labels(meeting):
    meeting.correct({"type": "rename", "speaker": "S1", "name": "Ann"})
    meeting.correct(reassign(1.4, 3.6, "S1", "S3"))
    meeting.correct({"type": "word", "start": 8.2, "end": 8.6, "text": "Fünf!"})
    meeting.correct({"type": "word", "start": 15, "end": 15.4, "text": ""})
    assert lines(meeting) == ["Ann: One", "Cy: two three. Four.", "Ann: Fünf!"]
    turns = [(turn.start, turn.end, turn.speaker) for turn in meeting.labels().turns[:3]]
    assert turns == [(0, 1.4, "S1"), (1.4, 4, "S3"), (3, 3.9, "S2")]
    keep_names(meeting)
    meeting.save_labels(Labels("talk", [Turn(0.2, 4.2, "S3"), Turn(5.1, 7.1, "S1"), Turn(7.9, 9, "S3")], 20))
    assert lines(meeting) == ["Ann: One", "Cy: two three. Four.", "Ann: Fünf!"]
    assert "three. Four" in find_in(meeting, "Talk", "FUNF")
    assert find_in(meeting, "Talk", "five") is None


def test_a_merge_takes_words_that_come_later_and_no_more_than_its_own_times(meeting):
    meeting.save_cues([], is_whole=False)
    meeting.correct({"type": "rename", "speaker": "S1", "name": "Cy"})
    assert meeting.history().done[-1].summary == "Merged S1 into Cy"
    meeting.add_cues([*CUES[:3], cue((12, "Six."))])
    assert lines(meeting) == ["Cy: One two three. Four. Five.", "Unknown speaker: Six."]
    meeting.save_labels(Labels("talk", [*TURNS, Turn(11, 13, "S1")], 20))
    assert lines(meeting) == ["Cy: One two three. Four. Five.", "S1: Six."]


def test_the_page_gets_paragraphs_and_knows_the_turns_with_no_words(meeting):
    content = content_of(meeting)
    assert [(each["speaker"], len(each["words"])) for each in content["paragraphs"]] == [
        ("S1", 3),
        ("S3", 1),
        ("S1", 1),
        (None, 1),
    ]
    assert [turn["hasWords"] for turn in content["turns"]] == [True, False, True, True]


def test_undo_and_redo_are_kept(meeting):
    before = lines(meeting)
    meeting.correct(reassign(15, 15.4, None, None))
    assert lines(meeting)[-1] == "S4: Stray."
    for kind, expected in (("undo", before), ("undo", before), ("redo", [*before[:-1], "S4: Stray."])):
        meeting.correct({"type": kind})
        assert lines(Meeting(meeting.folder)) == expected


def test_merged_turns_keep_their_channels():
    corrected = Corrected([Turn(0, 4, "S1", channel=1), Turn(3, 5, "S2", channel=2)])
    corrected.apply(edit_for({"type": "merge", "speaker": "S2", "into": "S1"}, corrected))
    assert corrected.named_turns() == [Turn(0, 4, "S1", channel=1), Turn(3, 5, "S1", channel=2)]


SPEAKERS, TIMES = st.sampled_from(["S1", "S2", "S3", "S4"]), st.sampled_from([0, 1, 1.4, 3, 3.2, 5, 6, 8.2, 16])
REQUESTS = st.one_of(
    st.builds(dict, type=st.just("rename"), speaker=SPEAKERS, name=st.sampled_from(["", "Ann", "Cy", "S2", "S4"])),
    st.builds(dict, type=st.just("merge"), speaker=SPEAKERS, into=SPEAKERS),
    st.builds(reassign, TIMES, TIMES, SPEAKERS, st.none() | SPEAKERS),
)


@given(st.lists(REQUESTS, min_size=8, max_size=25))
def test_each_edit_does_just_what_was_asked_and_replays_from_its_file(requests):
    cues = attach_speakers(Transcript(as_stored(CUES)), [replace(turn, name=None) for turn in TURNS]).cues
    corrected, edits = Corrected(TURNS, cues), []
    for request in requests:
        before, known = [word.speaker for word in corrected.words], set(corrected.names)
        try:
            edit = edit_for(request, corrected)
        except LcmStreamError:
            continue
        if edit:
            corrected.apply(edit)
            edits.append(edit_from_map(json.loads(json.dumps(edit_to_map(edit)))))
        if edit and request["type"] == "merge":
            assert request["speaker"] not in corrected.speakers()
            expected = [request["into"] if who == request["speaker"] else who for who in before]
            assert [word.speaker for word in corrected.words] == expected
        if edit and request["type"] == "reassign":
            (target,) = [request["to"]] if request["to"] else set(corrected.names) - known
            for word, who in zip(corrected.words, before, strict=True):
                is_asked = who == request["speaker"] and request["start"] <= word.start < request["end"]
                assert word.speaker == (target if is_asked else who)
        assert len(set(map(corrected.label, corrected.speakers()))) == len(corrected.speakers())
    again = Corrected(TURNS, cues, edits)
    assert (again.named_turns(), again.cues()) == (corrected.named_turns(), corrected.cues())


@pytest.mark.parametrize(
    "request_",
    [
        {"type": []},
        {"type": "merge", "speaker": "S1"},
        {"type": "rename", "speaker": "S1", "name": "a\nb"},
        {"type": "word", "start": 1, "end": 2, "text": "a" * 1001},
        reassign(float("nan"), 2, "S1", "S2"),
        reassign(10, 11, "S1", "S2"),
    ],
)
def test_a_bad_edit_is_refused(request_, meeting):
    with pytest.raises(LcmStreamError):
        meeting.correct(request_)
    assert meeting.history().done == []


@pytest.mark.filterwarnings("ignore:.*is read as")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_corrections_that_an_editor_saved_come_back(meeting, encoding):
    meeting.correct({"type": "rename", "speaker": "S1", "name": "Ann"})
    path = meeting.folder / "corrections.json"
    path.write_text(path.read_text().replace("Ann", "Zoë").replace("}]", "},\r\n]"), encoding)
    assert lines(meeting)[0].startswith("Zoë: ")


@pytest.mark.parametrize(
    ("content", "cause"),
    [('{"v": 2}', "later release"), ('{"v": "1"}', "version"), ('{"v": 1}', "done"), ("[", "JSON")],
)
def test_corrections_that_cannot_be_read_are_not_saved_over(meeting, content, cause):
    (path := meeting.folder / "corrections.json").write_text(content)
    with pytest.raises(LcmStreamError, match=cause):
        meeting.correct({"type": "rename", "speaker": "S1", "name": "Bo"})
    assert path.read_text() == content


def test_words_that_a_crash_cut_anywhere_keep_their_whole_lines(meeting):
    whole = (path := meeting.folder / "words.partial.jsonl").read_bytes()
    for size in range(0, len(whole), 37):
        path.write_bytes(whole[:size])
        assert len(meeting.found_cues()) == whole[: size + 1].count(b"\n")


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 2), st.sampled_from(["a", " b c", "好的"])), max_size=6))
def test_every_stored_word_has_a_time_of_its_own(spans):
    corrected = Corrected([], as_stored([Cue(start, start + length, text) for start, length, text in spans]))
    assert "".join(sorted("".join(w.text for w in corrected.words).replace(" ", ""))) == "".join(
        sorted("".join(text for *_, text in spans).replace(" ", ""))
    )
    assert all([each for each in corrected.words if w.start <= each.start < w.end] == [w] for w in corrected.words)


def test_text_that_the_words_lack_keeps_its_place():
    (stored,) = as_stored([Cue(50, 52, "Well, yes", [Cue(51, 52, "yes")])])
    assert [(word.text, word.start) for word in stored.words] == [(" Well,", 50), (" yes", 51)]


def test_no_name_leads_out_of_the_folder_of_meetings(meeting):
    meetings = Meetings(meeting.folder / "inner")
    for title in ("../../x", "..", "\x00 /"):
        assert meetings.create(Details(title, now())).folder.parent == meetings.folder
    for name in ("..", "../", str(meeting.folder), ""):
        with pytest.raises(LcmStreamError, match="no such meeting"):
            meetings[name]


def test_the_corrections_of_release_0_2_0_leave_the_cache_and_apply_to_the_new_labels(tmp_path, monkeypatch):
    shutil.copytree(DATA / "version-2-corrections", tmp_path / "cache")
    monkeypatch.setenv("LCM_STREAM_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("LCM_STREAM_DATA", str(tmp_path / "data"))
    move_out_of_the_cache()
    shutil.rmtree(tmp_path / "cache")
    meeting = Meetings().create(Details("Talk", now()))
    take_in(meeting, CONVERSATION, OfflineSystem(Settings(), None), lambda _: None)
    turns = meeting.labels().turns
    assert list(dict.fromkeys(turn.name for turn in turns if turn.name)) == ["Zoë", "Bo", "Di"]
    assert der(turns, read_labels(DATA / "version-2-corrections" / "corrected.json").turns) < 5
