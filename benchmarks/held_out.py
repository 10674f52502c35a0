"""Meetings made from the training speakers that the default model leaves out.

python -m benchmarks.held_out FOLDER
"""

import sys
from functools import cache
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.data import DATA
from lcm_stream import Turn
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.files.audio.reading import read_mono
from lcm_stream.files.labels.rttm import format_rttm
from lcm_stream.models.ivector.model_file import read_model
from lcm_stream.models.shipped import PLP_MODEL
from lcm_stream.timeline import JoinedTurns
from lcm_stream.training.corpus import SoundFolders, read_corpus
from lcm_stream.training.scenes import Scene, Sounds, unit_level

_SIZES = (1, 2, 2, 2, 3, 3, 4, 4, 5, 6, 2, 3, 2, 4, 3, 2)


@cache
def held_out_voices() -> dict[str, Floats]:
    """Each one's longest recording, if it is long enough to hold a conversation."""
    corpus = read_corpus(DATA / "train")
    longest = {
        name: max(corpus[name], key=lambda path: path.stat().st_size)
        for name in read_model(PLP_MODEL).about["held_out"]
    }
    voices = {name: unit_level(read_mono(path, 150)) for name, path in longest.items()}
    return {name: samples for name, samples in voices.items() if len(samples) > 45 * SAMPLE_RATE}


@cache
def sounds() -> Sounds:
    return SoundFolders(DATA / "rooms", DATA / "noise").load()


def converse(voices: dict[str, Floats], seconds: float, rng: np.random.Generator) -> tuple[Floats, list[Turn]]:
    """Turns of many lengths, with pauses and some overlap, in one scene. No speech is used twice."""
    length, left, shares = int(seconds * SAMPLE_RATE), dict(voices), rng.dirichlet(np.full(len(voices), 4))
    tracks = {name: np.zeros(length + 20 * SAMPLE_RATE, np.float32) for name in voices}
    turns: list[Turn] = []
    start = end = SAMPLE_RATE // 2
    while start < length:
        able = np.array([len(left[name]) > SAMPLE_RATE for name in voices]) * shares
        able *= [0.05 if turns and name == turns[-1].speaker else 1 for name in voices]
        if not able.any():
            break
        name = str(rng.choice(list(voices), p=able / able.sum()))
        piece, left[name] = np.split(left[name], [int(np.clip(rng.lognormal(1.1, 0.9), 0.4, 18) * SAMPLE_RATE)])
        tracks[name][start : start + len(piece)] += piece * 10 ** (rng.normal(0, 2) / 20)
        end = max(end, start + len(piece))
        turns.append(Turn(start / SAMPLE_RATE, (start + len(piece)) / SAMPLE_RATE, name))
        start = end + int(max(rng.exponential(0.8) - 0.25, -len(piece) / SAMPLE_RATE / 2) * SAMPLE_RATE)
    scene = Scene(sounds(), rng)
    mixture = sum(scene.place(track[: end + SAMPLE_RATE]) * rng.uniform(0.7, 1.3) for track in tracks.values())
    return scene.record(np.asarray(mixture)), JoinedTurns(turns).turns


def write_meetings(folder: Path) -> None:
    rng, voices = np.random.default_rng(1), held_out_voices()
    folder.mkdir(parents=True, exist_ok=True)
    for number, size in enumerate(_SIZES):
        chosen = {name: voices[name] for name in rng.choice(list(voices), size, replace=False)}
        samples, turns = converse(chosen, 40 + 30 * size, rng)
        soundfile.write(folder / f"held{number:02}.flac", samples, SAMPLE_RATE)
        (folder / f"held{number:02}.rttm").write_text(format_rttm(turns, f"held{number:02}"))


if __name__ == "__main__":
    write_meetings(Path(sys.argv[1]))
