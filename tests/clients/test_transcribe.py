"""Who said what in a recording, with a real Whisper model."""

import json
import os
import re
import resource
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import soundfile
import srt
from hypothesis import given
from hypothesis import strategies as st

from lcm_stream import Diarizer, LcmStreamError, LcmStreamWarning, Turn
from lcm_stream.clients.terminal.views import Lines
from lcm_stream.clients.terminal.words import HeardWords
from lcm_stream.clients.words.live import LiveTranscriber
from lcm_stream.clients.words.utterances import Utterance, UtteranceCutter, with_their_pauses
from lcm_stream.clients.words.whisper import Whisper
from tests.support.audio import RATE, conversation
from tests.support.processes import cli, patched_command, refused, wait_for
from tests.support.words import TINY_EN, WHISPER, share_with_the_right_speaker, words_in


@pytest.fixture(scope="module")
def whisper():
    return Whisper(str(TINY_EN), None, threads=1, beam_size=1)


def test_the_conversation_from_a_pipe_into_several_formats(talk_file, tmp_path):
    outputs = ("-o", "talk.json", "-o", "talk.srt", "-o", "-")
    printed = cli("transcribe", "-", *WHISPER, *outputs, input=talk_file.read_bytes(), cwd=tmp_path).stdout.decode()
    words = words_in(json.loads((tmp_path / "talk.json").read_text()))
    assert 100 < len(words) < 120
    assert share_with_the_right_speaker(words) >= 0.95
    assert printed.startswith("S1: Good morning")
    shed = next(cue for cue in srt.parse((tmp_path / "talk.srt").read_text()) if "shed" in cue.content)
    assert 21.5 < shed.start.total_seconds() < shed.end.total_seconds() < 27.5


def test_silence_and_noise_give_no_words_even_if_taken_for_speech(whisper):
    noise = np.random.default_rng(0).normal(0, 0.01, (2, 3 * RATE))[1].astype(np.float32)
    swell = np.sin(np.linspace(0, 2 * np.pi, len(noise))) ** 2
    breath = (np.convolve(noise, np.ones(8), "same") * swell).astype(np.float32)  # Whisper alone writes "Uhhhhh".
    assert [list(whisper.recognise(sound)) for sound in (0 * noise, noise, breath)] == [[], [], []]


def test_faint_utterances_heard_together_keep_their_own_times(whisper):
    audio = conversation() * np.float32(1e-3)
    utterances = [Utterance(100, audio[13 * RATE : 15 * RATE + 10000]), Utterance(120, audio[32 * RATE :])]
    cues = whisper.recognise(with_their_pauses(utterances), 100)
    starts = {word.text.strip(" ,.?"): word.start for cue in cues for word in cue.words}
    assert 100 < starts["pity"] < 101.5
    assert 123 < starts["week"] < 124.5


def test_a_folder_is_transcribed_past_a_bad_file_and_not_twice(tmp_path):
    (tmp_path / "in" / "may").mkdir(parents=True)
    soundfile.write(tmp_path / "in" / "may" / "talk.wav", conversation()[: 4 * RATE], RATE)
    (tmp_path / "in" / "bad.wav").write_text("This is no audio." * 100)
    command = ("transcribe", "in", *WHISPER, "--out", "out", "--format", "txt,srt")
    failure, total = cli(*command, cwd=tmp_path, check=False).stderr.splitlines()[-2:]
    assert ("bad.wav" in failure, "1 of 2" in total) == (True, True)
    assert sorted(path.name for path in (tmp_path / "out").rglob("*.*")) == ["talk.srt", "talk.txt"]
    assert (tmp_path / "out" / "may" / "talk.txt").read_text().startswith("S1: Good morning")
    (tmp_path / "in" / "bad.wav").unlink()
    assert "1 of 1 are done already" in cli(*command, cwd=tmp_path).stderr
    assert "give a folder" in refused("transcribe", tmp_path / "in", *WHISPER, "--out", tmp_path / "all.txt")


@pytest.mark.parametrize(
    ("ending", "status"),
    [
        ("os.kill(os.getpid(), 1)", 129),
        ("os.kill(os.getpid(), 15)", 143),
        ("os.kill(os.getpid(), 9)", -9),
        ("1 / 0", 1),
    ],
)
def test_the_words_so_far_are_saved_however_it_ends(ending, status, tmp_path):
    patch = f"""
from lcm_stream.clients.words.whisper import Whisper
real = Whisper._cues
def cues(*arguments):
    yield (first := next(real(*arguments)))
    {ending}
    yield first
Whisper._cues = cues"""
    soundfile.write(tmp_path / "clip.wav", conversation()[: 4 * RATE], RATE)
    command = [*patched_command(tmp_path, patch), "transcribe", "clip.wav", *map(str, WHISPER), "-o", "talk.txt"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (status, False)
    assert [path.name for path in tmp_path.glob("talk.*")] == ["talk.txt.partial"]
    assert (tmp_path / "talk.txt.partial").read_text().startswith("S1: Good morning")


def test_a_full_temporary_folder_is_named(talk_file, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    line = refused("transcribe", talk_file, *WHISPER, env=os.environ | {"TMPDIR": str(tmp_path)}, preexec_fn=limit)
    assert f"temporary folder {tmp_path}" in line


def test_mistakes_get_one_line_and_cost_no_file(talk_file, tmp_path):
    (notes := tmp_path / "notes.txt").write_text("Mine")
    assert "--force" in refused("transcribe", talk_file, *WHISPER, "-o", notes)
    assert notes.read_text() == "Mine"
    for model, language, cause in [(tmp_path, None, "model.bin"), ("tinny", None, "tiny"), (TINY_EN, "de", "has en")]:
        with pytest.raises(LcmStreamError, match=cause):
            Whisper(str(model), language, 1, 1)


def test_the_example(tmp_path):
    soundfile.write(tmp_path / "clip.wav", conversation()[: 13 * RATE], RATE)
    example = Path(__file__).parents[2] / "examples" / "words_with_speakers.py"
    lines = subprocess.check_output([sys.executable, example, tmp_path / "clip.wav", TINY_EN], text=True).splitlines()
    speakers = {line.split()[3].strip(",."): line.split()[2] for line in lines}
    assert speakers["morning"] == speakers["garden"] != speakers["tomatoes"]


def cut_live(turns, seconds, longest=12.0):
    """Each sample's value is its number."""
    cutter, utterances = UtteranceCutter(0.3, longest), []
    for block in range(2 * seconds):
        cutter.push(np.arange(block * RATE // 2, (block + 1) * RATE // 2, dtype=np.float32))
        utterances += cutter.cut(turns, cutter.end, cutter.end - 4, ended=block == 2 * seconds - 1)
        assert cutter.end - cutter.start < longest + 6
    return utterances


def test_cuts_fall_at_pauses_and_turns_but_not_at_an_interjection():
    turns = [Turn(10, 13, "S1"), Turn(14, 18, "S1"), Turn(15, 15.5, "S2"), Turn(18, 21, "S2")]
    edges = [time for each in cut_live(turns, 40) for time in (each.start, each.start + each.seconds)]
    assert edges == pytest.approx([10, 13, 14, 18, 18, 21], abs=0.31)


@given(st.lists(st.tuples(st.integers(0, 400), st.integers(5, 200), st.sampled_from(["S1", "S2"])), max_size=8))
def test_all_speech_is_cut_once_with_its_true_time(spans):
    turns = [Turn(start / 10, (start + length) / 10, speaker) for start, length, speaker in sorted(spans)]
    utterances = cut_live(turns, 60)
    assert all(each.samples[0] == round(each.start * RATE) and each.seconds <= 12.001 for each in utterances)
    assert all(one.samples[-1] < other.samples[0] for one, other in pairwise(utterances))
    for turn in turns:
        covered = sum(max(0, min(turn.end, u.start + u.seconds) - max(turn.start, u.start)) for u in utterances)
        assert covered > turn.end - turn.start - 0.21


def test_a_backlog_holds_up_no_label_is_shown_and_is_bounded(whisper, monkeypatch, capsys):
    monkeypatch.setattr("lcm_stream.clients.words.live.MAX_BACKLOG", 25)
    transcriber, diarizer = LiveTranscriber(whisper), Diarizer(RATE)  # Its thread is not started yet.
    with pytest.warns(LcmStreamWarning, match="too far behind"):
        for chunk in np.array_split(conversation()[:, None], 70):
            transcriber.push(chunk, RATE)
            transcriber.add_events(diarizer.push(chunk))
        transcriber.add_events(diarizer.flush())
    assert 15 < transcriber.backlog <= 25
    with transcriber:
        Lines().add_words(HeardWords("mic", 37, transcriber.backlog, []))
        wait_for(lambda: not transcriber.backlog, 120)
    Lines().add_words(HeardWords("mic", 37, 0, transcriber.new_words()))
    note, *_, last = capsys.readouterr().out.splitlines()
    assert note.endswith("s of speech wait to be recognised")
    assert re.fullmatch(r"# mic: 0:3\d S\d: .*next week\.?", last)
    with pytest.raises(LcmStreamError, match=r"lacks 1\d s"):
        transcriber.raise_if_incomplete()


def test_stopping_with_a_backlog_says_what_is_lost(whisper):
    transcriber, diarizer = LiveTranscriber(whisper), Diarizer(RATE)
    transcriber.push(conversation()[:, None], RATE)
    transcriber.add_events(diarizer.push(conversation()) + diarizer.flush())
    with pytest.warns(LcmStreamWarning, match="not in the transcript"), transcriber:
        pass  # The speech is more than the one window that Whisper can have begun.
