"""Whose files are replaced, and what is on the disk while a stream runs."""

import json
import resource
import shutil
import subprocess
import sys

import pytest

from lcm_stream import LcmStreamError, LcmStreamWarning, Turn
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.labels.readers import read_labels
from lcm_stream.files.labels.writers import FORMATS
from lcm_stream.files.results.autosave import Autosave, RunningResults
from lcm_stream.files.results.outputs import output_at
from lcm_stream.files.results.result_file import ResultFile
from lcm_stream.files.transcripts.transcript import Cue, Transcript
from lcm_stream.files.transcripts.writing import WRITERS
from tests.support.audio import turns_of
from tests.support.processes import wait_for

EARLIER = Labels("talk", [Turn(0.46, 6.09, "S1", 0.9), Turn(6.71, 12.973, "S2", 1.0, "Zoë O'Hara")], 13.0)
LATER = Labels("talk", [Turn(1.0, 2.0, "S1")], 13.0)
USERS_OWN = {
    "talk.json": json.dumps({"text": "Hi", "segments": [{"start": 0.0, "end": 1.0, "text": "Hi"}]}, indent=1),
    "talk.srt": "1\n00:00:00,000 --> 00:00:01,000\nHi\n\n",
    "talk.vtt": "WEBVTT\n\n00:00:00.000 --> 00:00:01.000\n<v S1>Hi\n",
    "talk.txt": "Hi\n",
    "talk.rttm": "SPEAKER talk 1 0.460 5.630 <NA> <NA> MEE068 <NA> <NA>\n",
    "talk.csv": "start,end,text\r\n0,1,Hi\r\n",
    "talk.TextGrid": 'File type = "ooTextFile"\nObject class = "TextGrid"\n\nxmin = 0\nxmax = 1.000\ntext = "Hi"\n',
    "talk.png": "\x89PNG a photograph",
}


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("LCM_STREAM_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("LCM_STREAM_DATA", str(tmp_path / "data"))


@pytest.mark.parametrize("name", USERS_OWN)
def test_a_file_of_the_users_is_replaced_only_by_force(name, tmp_path):
    (path := tmp_path / name).write_bytes(content := USERS_OWN[name].encode())
    for attempt in (ResultFile(path, "labels").check, lambda: ResultFile(path, "labels").write("new")):
        with pytest.raises(LcmStreamError, match="--force"):
            attempt()
    assert path.read_bytes() == content
    ResultFile(path, "labels", force=True).write("new")
    assert path.read_text() == "new"


@pytest.mark.parametrize("kind", FORMATS.values(), ids=FORMATS)
@pytest.mark.parametrize("labels", [EARLIER, Labels("silent", [], 3.0)], ids=["speech", "silence"])
def test_our_own_output_is_known_without_a_record(kind, labels, tmp_path):
    ResultFile(path := tmp_path / f"talk{kind.suffix}", "labels").write(kind.render(labels))
    shutil.rmtree(tmp_path / "cache")
    ResultFile(path, "labels", names=["Zoë O'Hara"]).write("new")
    assert path.read_text() == "new"


@pytest.mark.parametrize(
    ("kind", "before", "after"),
    [("srt", "2\n", "3\n"), ("csv", "6.09", "6.090"), ("json", "13.0", "13.00"), ("textgrid", "size = 2", "size = 1")],
)
def test_without_a_record_a_file_that_we_would_write_otherwise_is_kept(kind, before, after, tmp_path):
    path = tmp_path / f"talk{FORMATS[kind].suffix}"
    path.write_bytes(FORMATS[kind].render(EARLIER).replace(before, after).encode())
    with pytest.raises(LcmStreamError, match="--force"):
        ResultFile(path, "labels", names=["Zoë O'Hara"]).check()


def test_a_reference_with_our_labels_but_finer_times_is_kept(tmp_path):
    (path := tmp_path / "talk.rttm").write_text("SPEAKER talk 1 0.463 5.630 <NA> <NA> S1 <NA> <NA>\n")
    with pytest.raises(LcmStreamError, match="--force"):
        ResultFile(path, "labels").check()


@pytest.mark.parametrize("suffix", [".json", ".srt", ".vtt"])
def test_without_a_record_a_transcript_is_replaced_only_if_its_speakers_are_ours(suffix, tmp_path):
    cues = [Cue(0.0, 1.0, "Note: a < b\nand more", speaker="S1"), Cue(1.0, 2.5, "Yes", speaker="Zoë & Co")]
    (path := tmp_path / f"talk{suffix}").write_bytes(WRITERS[suffix](Transcript(cues)).encode())
    with pytest.raises(LcmStreamError, match="--force"):
        ResultFile(path, "transcript").check()
    ResultFile(path, "transcript", names=["Zoë & Co"]).write("new")
    assert path.read_text() == "new"


def test_our_own_output_is_replaced_until_the_user_edits_it(tmp_path):
    path, render = tmp_path / "talk.rttm", FORMATS["rttm"].render
    for labels in (EARLIER, LATER, EARLIER):
        ResultFile(path, "labels").write(render(labels))
    path.write_text(corrected := path.read_text().replace("S1", "S3"))
    with pytest.raises(LcmStreamError, match="has changed since"):
        ResultFile(path, "labels").write(render(LATER))
    assert path.read_text() == corrected


def test_labels_do_not_replace_a_transcript_that_we_wrote(tmp_path):
    ResultFile(path := tmp_path / "talk.srt", "transcript").write(USERS_OWN["talk.srt"])
    with pytest.raises(LcmStreamError, match="--force"):
        ResultFile(path, "labels").check()


def test_a_link_and_the_permissions_outlast_a_rewrite(tmp_path):
    (real := tmp_path / "real.rttm").touch(0o600)
    (link := tmp_path / "link.rttm").symlink_to(real)
    ResultFile(link, "labels").write("new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (True, "new", 0o600)


def autosave_in(folder, is_live):
    outputs = [output_at(folder / "m.json", FORMATS["json"], False), output_at(folder / "m.jsonl", None, False)]
    running = RunningResults("m", "revised", keep_events=True)
    return Autosave(outputs, running, is_live), running


def holds(folder, events):
    paths = (folder / "m.json", folder / "m.jsonl")
    return all(path.exists() and read_labels(path).turns == turns_of(events) for path in paths)


def test_live_files_follow_the_finals_and_keep_them_through_a_crash(talk_events, tmp_path):
    autosave, running = autosave_in(tmp_path, is_live=True)
    with pytest.raises(ZeroDivisionError), autosave:
        for start in (0, 40):
            running.add(talk_events[start : start + 40])
            wait_for(lambda: holds(tmp_path, talk_events[: start + 40]))  # noqa: B023
        running.add(talk_events[80:120])
        raise ZeroDivisionError
    assert holds(tmp_path, talk_events[:120])


def test_a_part_of_a_file_does_not_take_the_place_of_an_earlier_whole(talk_events, tmp_path):
    ResultFile(tmp_path / "m.json", "labels").write(earlier := FORMATS["json"].render(EARLIER))
    autosave, running = autosave_in(tmp_path, is_live=False)
    with autosave:
        running.add(talk_events[:60])
    assert (tmp_path / "m.json").read_text() == earlier
    assert len(json.loads((tmp_path / "m.json.partial").read_text())["turns"]) == len(turns_of(talk_events[:60])) > 0


def test_a_full_disk_leaves_whole_files_and_saving_resumes(talk_events, tmp_path):
    autosave, running = autosave_in(tmp_path, is_live=True)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with autosave, pytest.warns(LcmStreamWarning, match="cannot write .*tried again") as caught:
        running.add(talk_events[:40])
        wait_for(lambda: holds(tmp_path, talk_events[:40]))
        size = (tmp_path / "m.jsonl").stat().st_size
        resource.setrlimit(resource.RLIMIT_FSIZE, (size + 50, limits[1]))
        try:
            running.add(talk_events[40:80])
            wait_for(lambda: len(caught))
            wait_for(lambda: (tmp_path / "m.jsonl").stat().st_size == size)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        wait_for(lambda: holds(tmp_path, talk_events[:80]))


def test_a_result_whose_place_is_taken_meanwhile_is_kept_elsewhere(talk_events, tmp_path):
    autosave, running = autosave_in(tmp_path, is_live=False)
    with autosave, pytest.raises(LcmStreamError, match="the result is kept in") as failure:
        running.add(talk_events)
        (tmp_path / "m.json").write_text(USERS_OWN["talk.json"])
        autosave.finish(running.results())
    assert (tmp_path / "m.json").read_text() == USERS_OWN["talk.json"]
    assert read_labels(tmp_path / str(failure.value).split()[-1]).turns == turns_of(talk_events, "revised")
    assert str(failure.value).split()[-1].startswith(str(tmp_path / "data" / "rescued"))
    assert read_labels(tmp_path / "m.jsonl").turns == turns_of(talk_events)


def test_what_was_rescued_into_the_cache_is_moved_to_the_data_folder(tmp_path):
    (folder := tmp_path / "cache" / "rescued" / "lcm-stream-a").mkdir(parents=True)
    (folder / "m.json").write_text("labels")
    with pytest.warns(LcmStreamWarning, match="moved from the cache"):
        autosave_in(tmp_path, is_live=False)
    shutil.rmtree(tmp_path / "cache")
    assert (tmp_path / "data" / "rescued" / "lcm-stream-a" / "m.json").read_text() == "labels"


def label(folder, events, is_live):
    autosave, running = autosave_in(folder, is_live)
    with autosave:
        running.add(events)
        autosave.finish(running.results())


def turns_in(folder, pattern):
    return [read_labels(path).turns for path in sorted(folder.glob(pattern))]


@pytest.mark.parametrize(("was_live", "is_live"), [(True, True), (True, False), (False, True)])
def test_a_live_result_neither_replaces_a_file_nor_is_replaced(was_live, is_live, talk_events, tmp_path):
    label(tmp_path, talk_events[:40], was_live)
    with pytest.warns(LcmStreamWarning, match=r"the earlier .*m\.jsonl? is kept as .*m\.1\.json"):
        label(tmp_path, talk_events[:80], is_live)
    expected = [turns_of(talk_events[:40]), turns_of(talk_events[:80])]
    assert turns_in(tmp_path, "m.*json") == turns_in(tmp_path, "m.*jsonl") == expected


def test_two_live_streams_that_are_given_one_file_each_keep_a_whole_result(tmp_path):
    first, second = files = [ResultFile(tmp_path / "m.md", "transcript") for _ in range(2)]
    first.is_live = second.is_live = True
    with pytest.warns(LcmStreamWarning) as caught:
        for count in (1, 2, 3):
            for file, word in zip(files, ("one ", "two "), strict=True):
                file.write(word * count)
    assert {path.name: path.read_text() for path in tmp_path.glob("m.*")} == {"m.1.md": "one " * 3, "m.md": "two " * 3}
    assert str(caught[-1].message).endswith(f"go on in {tmp_path / 'm.1.md'}")


def test_a_new_name_is_synced_to_the_disk_with_its_folder(tmp_path):
    script = f"import pathlib, lcm_stream.base.atomic as a; a.write_file(pathlib.Path({str(tmp_path / 'a')!r}), 'a')"
    traced = ["strace", "-y", "-e", "trace=fsync,/rename", sys.executable, "-B", "-c", script]
    calls = subprocess.run(traced, capture_output=True, text=True, check=True).stderr
    assert f"<{tmp_path}>)" in calls.partition("rename")[2]
