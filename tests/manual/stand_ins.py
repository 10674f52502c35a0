"""Short files under the names that the manual uses for a reader's own."""

import json
import re
import subprocess
from functools import cache

import numpy as np
import soundfile

from lcm_stream import Turn
from lcm_stream.files.labels.rttm import format_rttm
from lcm_stream.training.scenes import at_speed
from tests.support.audio import RATE, voice
from tests.support.corpus import write_corpus

_SECONDS = 3  # Of each turn.
_TURNS = [Turn(_SECONDS * index, _SECONDS * (index + 1), name) for index, name in enumerate(("slt", "rms", "awb"))]


@cache
def _talk():
    return np.concatenate([voice(turn.speaker)[: _SECONDS * RATE] for turn in _TURNS])


def _wav(path):
    soundfile.write(path, _talk(), RATE)


def _m4a(path):
    encoder = ["ffmpeg", "-v", "error", "-f", "f32le", "-ar", str(RATE), "-i", "-", path]
    subprocess.run(encoder, input=_talk().astype("<f4").tobytes(), check=True)


def _one_voice(path, seconds=5):
    soundfile.write(path, voice("slt")[: round(seconds * RATE)], RATE)


def _call(path):
    silence = np.zeros(4 * RATE)
    sides = [np.r_[voice("slt")[-4 * RATE :], silence], np.r_[silence, voice("rms")[: 4 * RATE]]]
    soundfile.write(path, np.column_stack(sides), RATE)


def _rttm(path):
    path.write_text(format_rttm(_TURNS, path.stem))


def _table(path):
    path.write_text("start,end,speaker\n" + "".join(f"{turn.start},{turn.end},{turn.speaker}\n" for turn in _TURNS))


def _recognised(path):
    path.write_text(json.dumps({"segments": [{"start": 0.2, "end": 2.0, "text": " Good morning."}]}))


def _subtitles(path):
    path.write_text("1\n00:00:00,200 --> 00:00:02,000\nGood morning.\n")


def _recordings(folder, **speeds):
    folder.mkdir()
    for name, speed in speeds.items():
        soundfile.write(folder / f"{name}.wav", at_speed(_talk(), speed), RATE)
        _rttm(folder / f"{name}.rttm")


def _sounds(folder):
    """A fading hiss, which does for a room's response and for a noise."""
    folder.mkdir()
    hiss = np.random.default_rng(0).normal(0, 0.1, RATE)
    soundfile.write(folder / "hiss.wav", hiss * np.geomspace(1, 1e-3, RATE), RATE)


STAND_INS = {
    "meeting.m4a": _m4a,
    "meeting.wav": _wav,
    "talk.m4a": _m4a,
    "talk.wav": _wav,
    "call.wav": _call,
    "ann.wav": _one_voice,
    "sentence.wav": lambda path: _one_voice(path, 1.2),
    "talk.rttm": _rttm,
    "monday.csv": _table,
    "talk.json": _recognised,
    "whisper.json": _recognised,
    "talk.srt": _subtitles,
    "calls": lambda folder: _recordings(folder, monday=1),
    "meetings": lambda folder: _recordings(folder, monday=1, tuesday=1.05),
    "CORPUS": write_corpus,
    "DIR": _sounds,
}


def provide(folder, code):
    """Write each stand-in that `code` reads, unless an earlier step has made that file."""
    inputs = re.sub(r"(--out|--record|--transcript|--rttm|-o) \S+", "", code)
    for name in STAND_INS.keys() & re.findall(r"[\w.]+", inputs):
        if not (folder / name).exists():
            STAND_INS[name](folder / name)
