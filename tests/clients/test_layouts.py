"""The commands on a recording in which each channel has its own people."""

import json
import subprocess

import numpy as np
import pytest
import soundfile

from lcm_stream import Diarizer, Settings, diarize
from lcm_stream.clients.display.state import DisplayState
from lcm_stream.clients.terminal.drawing import draw_streams
from lcm_stream.clients.words.live import LiveTranscriber
from lcm_stream.clients.words.whisper import Whisper
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.labels.readers import read_labels
from tests.support.audio import RATE, run, turns_of, voice
from tests.support.channels import call, channels_of
from tests.support.processes import cli, refused, wait_for
from tests.support.words import TINY_EN, WHISPER, words_in

BOTH_AT_ONCE = np.column_stack([voice("slt")[: 5 * RATE], voice("rms")[: 5 * RATE]])


@pytest.fixture(scope="module")
def tracks(tmp_path_factory):
    """Two people who speak at the same time, with a track each."""
    folder = tmp_path_factory.mktemp("layouts")
    for name, samples in zip("ab", BOTH_AT_ONCE.T, strict=True):
        soundfile.write(folder / f"{name}.wav", samples, RATE)
    command = "ffmpeg -v error -i a.wav -i b.wav -map 0 -map 1 -c:a flac talk.mkv"
    subprocess.run(command.split(), cwd=folder, check=True)
    return folder / "talk.mkv"


def test_a_track_is_enrolled_and_all_are_named_and_split(tracks, tmp_path):
    cli("enroll", "Bo", tracks, "--track", 2, "--voices", "voices", cwd=tmp_path)
    cli("replay", tracks, "--voices", "voices", "-o", "talk.csv", "--embeddings", "found", cwd=tmp_path)
    assert {(turn.channel, turn.name) for turn in read_labels(tmp_path / "talk.csv").turns} == {(1, None), (2, "Bo")}
    embedded = json.loads((tmp_path / "found" / "talk.embeddings.json").read_text())
    assert (embedded["v"], {speaker["name"] for speaker in embedded["speakers"]}) == (1, {None, "Bo"})
    cli("split", tracks, "talk.csv", "--keep-times", cwd=tmp_path)
    assert np.allclose(soundfile.read(tmp_path / "talk.Bo.wav")[0][RATE:-RATE], BOTH_AT_ONCE[RATE:-RATE, 1], atol=1e-3)


def test_a_channel_is_enrolled_without_what_leaks_into_it(tmp_path):
    soundfile.write(tmp_path / "call.wav", call(0.18), RATE)
    done = cli("enroll", "Ann", "call.wav", "--channel", 1, "--voices", "voices", cwd=tmp_path)
    assert not done.stderr
    assert 6 <= int(done.stdout.split()[4]) <= 9  # Seconds, of 21 that are heard in the channel.
    assert "no channel 3" in refused("enroll", "Ann", "call.wav", "--channel", 3, "--voices", "voices", cwd=tmp_path)


def test_diarize_prints_the_embeddings_that_the_library_gives(tracks):
    printed = json.loads(cli("diarize", tracks, "--embeddings", "-").stdout)
    expected = diarize(tracks, return_embeddings=True)[1]
    assert [speaker["speaker"] for speaker in printed["speakers"]] == list(expected) == ["S1", "S2"]
    assert np.allclose([speaker["embedding"] for speaker in printed["speakers"]], list(expected.values()), atol=1e-4)


def test_labels_and_embeddings_cannot_share_a_file(tracks, tmp_path):
    assert "cannot hold both" in refused("diarize", tracks, "-o", "x.json", "--embeddings", "x.json", cwd=tmp_path)


def test_the_daemon_takes_a_layout_and_its_turns_keep_their_channels(daemon, tracks):
    for layout in ("auto", "mix"):
        cli("send", tracks, "--ingest", daemon.ingest, "--speed", 0, "--stream", layout, "--layout", layout)
    assert channels_of(turns_of(daemon.events("auto"))) == channels_of(turns_of(run(BOTH_AT_ONCE)))
    assert {turn.channel for turn in turns_of(daemon.events("mix"))} == {None}


def test_words_spoken_at_the_same_time_are_all_transcribed(tracks):
    assert_both_were_heard(words_in(json.loads(cli("transcribe", tracks, *WHISPER, "--format", "json").stdout)))


def test_live_words_come_from_each_speakers_own_channel():
    diarizer, events = Diarizer(RATE, Settings(layout="separate")), []
    with LiveTranscriber(Whisper(str(TINY_EN), None, threads=1, beam_size=1)) as transcriber:
        for chunk in [np.zeros((RATE, 1), np.float32), *np.array_split(BOTH_AT_ONCE, 7), None]:
            if chunk is not None:
                transcriber.push(chunk, RATE)
            transcriber.add_events(due := diarizer.flush() if chunk is None else diarizer.push(chunk))
            events += due
        wait_for(lambda: not transcriber.backlog, 120)
    assert_both_were_heard([(word.text, word.speaker) for word in transcriber.new_words()])
    cues = transcriber.transcript(Labels("talk", turns_of(events), 6)).cues
    assert_both_were_heard([(cue.text, cue.speaker) for cue in cues])


def assert_both_were_heard(words):
    said = [" ".join(text for text, speaker in words if speaker == label) for label in ("S1", "S2")]
    assert sorted("morning" in text for text in said) == [False, True]
    assert min(len(text.split()) for text in said) > 10


def test_the_terminal_says_who_is_on_which_channel():
    display = DisplayState()
    states = list(map(display.add, run(BOTH_AT_ONCE)))
    who = {turn.channel: turn.speaker for turn in states[-1].timeline.turns()}
    legend = next(line.plain for line in draw_streams(states[-1:], 100, 20, False) if "provisional" in line.plain)
    assert who[1] != who[2]
    assert legend.endswith(f"channel 1: {who[1]}  channel 2: {who[2]}")
