"""What `live` keeps of a virtual microphone's sound."""

import json
import signal
import wave

import numpy as np
import pytest
import scipy.signal
import soundfile

from lcm_stream.clients.meetings.collection import Meetings
from lcm_stream.files.audio.reading import read_mono
from tests.support.audio import RATE, conversation
from tests.support.processes import cli, refused, start, wait_for
from tests.support.terminal import Terminal
from tests.support.words import WHISPER, share_with_the_right_speaker, words_in


@pytest.mark.filterwarnings("ignore:.*more audio than its header says")
def test_the_recording_plays_after_a_kill(microphone, listen, tmp_path):
    said = conversation()[RATE : 2 * RATE]
    soundfile.write(tmp_path / "clip.wav", said, RATE)
    live = listen("--record", kept := tmp_path / "kept.wav")
    microphone.play(tmp_path / "clip.wav")
    played = soundfile.info(kept).duration
    wait_for(lambda: soundfile.info(kept).duration > played + 1)
    live.kill()
    live.wait()
    with wave.open(str(kept)) as strict:
        assert strict.getnframes() / strict.getframerate() > played + 1
    assert scipy.signal.correlate(read_mono(kept), said).max() > 0.5 * np.dot(said, said)


def test_a_meeting_that_is_killed_has_its_names_and_gets_its_words_later(microphone, tmp_path):
    soundfile.write(tmp_path / "clip.wav", conversation()[: 4 * RATE], RATE)
    terminal = Terminal("live", "--meeting", "The garden", "--meetings", tmp_path, environment=microphone.environment)
    try:
        terminal.row("Speaking now")
        microphone.play(tmp_path / "clip.wav")
        terminal.row("S1")
        terminal.type("S1 Ann\r")
        terminal.row("S1 is Ann")
        (folder,) = tmp_path.glob("*-The-garden")
        wait_for(lambda: "Ann" in (folder / "events.jsonl").read_text())
        assert "another command" in refused("transcribe", folder, *WHISPER)
    finally:
        terminal.process.kill()
        terminal.process.wait()
    assert cli("transcribe", folder, *WHISPER).stdout.startswith("Ann: Good morning")
    cli("convert", folder, tmp_path / "garden.md")
    assert (tmp_path / "garden.md").read_text().startswith("**Ann:** Good morning")


def test_labels_on_standard_output_leave_the_view_to_standard_error(microphone, tmp_path):
    soundfile.write(tmp_path / "clip.wav", conversation()[: 4 * RATE], RATE)
    with start("live", "-o", "-", env=microphone.environment, cwd=tmp_path) as live:
        try:
            next(line for line in live.stderr if line.startswith("Listening"))
            microphone.play(tmp_path / "clip.wav")
        finally:
            live.terminate()
        printed, shown = live.communicate(timeout=60)
    assert {tuple(line.split()[:2]) for line in printed.splitlines()} == {("SPEAKER", "mic")}
    assert "talk time" in shown


def test_live_words_go_to_their_speakers_and_reach_the_disk_meanwhile(microphone, listen, talk_file, tmp_path):
    live = listen(*WHISPER, "--transcript", kept := tmp_path / "words.json", "--meeting", "a", "--meetings", tmp_path)
    microphone.play(talk_file)
    wait_for(lambda: kept.exists() and "garden" in kept.read_text(), 120)
    live.send_signal(signal.SIGINT)
    assert live.wait(200) == 0
    lines = map(json.loads, (tmp_path / "log").read_text().splitlines())
    shown = [(word["text"], word.get("speaker")) for line in lines for word in line.get("words", [])]
    saved = words_in(json.loads(kept.read_text()))
    assert [text for text, _ in shown] == [text for text, _ in saved]
    ((meeting, _),) = Meetings(tmp_path).newest_first()
    assert meeting.has_all_words
    assert [(word.text, word.speaker) for word in meeting.corrected().words] == saved
    assert 100 < len(saved) < 120
    assert share_with_the_right_speaker(saved) >= 0.95
    assert share_with_the_right_speaker(shown) >= 0.95


def test_words_on_a_terminal_and_in_a_file_of_their_own_after_a_kill(microphone, tmp_path, monkeypatch):
    soundfile.write(tmp_path / "clip.wav", conversation()[: int(6.5 * RATE)], RATE)
    monkeypatch.chdir(tmp_path)
    terminal = Terminal("live", *WHISPER, environment=microphone.environment)
    try:
        terminal.row("Speaking now")
        microphone.play(tmp_path / "clip.wav")
        assert terminal.row("S1: Good morning") < terminal.row("Speaking now")
        terminal.type("S1 Ann\r")
        terminal.row("S1 is Ann")
        wait_for(lambda: any("Ann: Good morning" in path.read_text() for path in tmp_path.glob("transcript-*.txt")))
    finally:
        terminal.process.kill()
        terminal.process.wait()
    (kept,) = tmp_path.glob("transcript-*.txt")
    assert kept.read_text().startswith("Ann: Good morning")
