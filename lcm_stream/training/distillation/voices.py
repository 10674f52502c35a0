"""The voices that the student learns: each speaker at many speeds, and morphs of a few seconds of their speech."""

import io
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from lcm_stream.base.arrays import Flags, Floats, Integers
from lcm_stream.base.atomic import write_file
from lcm_stream.base.clock import FRAME_SAMPLES, to_frames
from lcm_stream.errors import LcmStreamError
from lcm_stream.models.neural.filterbank import power_spectra
from lcm_stream.models.neural.networks import Networks
from lcm_stream.training.distillation.acoustics import ROOM_SAMPLES
from lcm_stream.training.distillation.morphs import draw_morph, morphed
from lcm_stream.training.distillation.teachers import SPEEDS, TaughtSpeaker, embed, read_taught
from lcm_stream.training.scenes import at_speed

ROOM_FRAMES = ROOM_SAMPLES // FRAME_SAMPLES
# The frames that are taken in to fill those, in numbers that transform quickly. Each makes another speed.
_SOURCE_FRAMES = sorted({next_fast_len(int(speed * ROOM_FRAMES)) for speed in np.arange(0.8, max(SPEEDS), 0.01)})
_OWN_SPEED_CHANCE, _MORPH_CHANCE = 0.15, 0.7
_MORPH_FRAMES = to_frames(4.5)
_FRAMES_A_MORPH = 300  # A speaker with this much speech gets _MORPHS, and others get more or fewer.
_MORPHS = 6


class Voice(NamedTuple):
    speaker: int
    samples: Integers
    speech: Flags  # (frame,)
    frames: int  # Of `samples` that fill ROOM_FRAMES, which sets the speed.
    morph: Floats | None
    embedding: Floats  # The teacher's.


class Morphs(NamedTuple):
    """A row for each."""

    speakers: Integers
    starts: Integers  # Frames.
    frames: Integers  # As in a `Voice`.
    morphs: Floats
    embeddings: Floats


class Voices:
    def __init__(self, taught: list[Path], rng: np.random.Generator) -> None:
        """`taught` are the teachers' files, for each of which `teach_morphs` has been run."""
        self.speakers: list[TaughtSpeaker] = []
        parts = []
        for path in taught:
            with np.load(_morphs_file(path)) as arrays:
                parts.append(Morphs(**arrays)._replace(speakers=arrays["speakers"] + len(self.speakers)))
            self.speakers += read_taught(path)
        if (count := len(self.speakers)) < 2:
            raise LcmStreamError(f"only {count} of the speakers have more than a second of speech; 2 are needed")
        self._morphs = Morphs(*map(np.concatenate, zip(*(part for part in parts if len(part.starts)), strict=True)))
        weights = np.array([_weight(speaker) for speaker in self.speakers])
        self._shares, self._rng = np.cumsum(weights / weights.sum())[:-1], rng

    def draw(self) -> Voice:
        """Return a morph, or a speaker as they are but for their speed."""
        if self._rng.random() >= _MORPH_CHANCE:
            return self.draw_natural()
        row = self._rng.integers(len(self._morphs.starts))
        number, start, frames, morph, embedding = (column[row] for column in self._morphs)
        return Voice(int(number), *_excerpt(self.speakers[number], start), int(frames), morph, embedding)

    def draw_natural(self) -> Voice:
        """Return a speaker at some speed, with all of their audio."""
        number, frames = int(np.searchsorted(self._shares, self._rng.random())), _draw_frames(self._rng)
        speaker = self.speakers[number]
        return Voice(number, speaker.samples, speaker.speech, frames, None, _speed_weights(frames) @ speaker.embeddings)


def teach_morphs(taught: Path) -> None:
    """Have the teacher embed morphs of the speakers in one of its files, and store them beside it."""
    if (path := _morphs_file(taught)).exists():
        return
    teachers, rows = Networks(), []
    for number, speaker in enumerate(read_taught(taught)):
        rng = np.random.default_rng(len(speaker.samples) + int(np.abs(speaker.samples[::97]).sum()))
        for _ in range(max(1, round(_MORPHS * _weight(speaker)))):
            starts = rng.integers(max(1, len(speaker.speech) - _MORPH_FRAMES), size=3)
            start = max(starts, key=lambda start: min(_excerpt(speaker, start)[1].mean(), 0.7))
            samples, speech = _excerpt(speaker, start)
            if speech.mean() > 0.3:
                frames, morph = _draw_frames(rng), draw_morph(rng)
                spoken = samples.reshape(-1, FRAME_SAMPLES)[speech].ravel().astype(np.float32)
                spectra = morphed(power_spectra(at_speed(spoken, frames / ROOM_FRAMES)), morph)
                rows.append((number, start, frames, morph, embed(spectra, teachers)))
    columns = {name: np.array([row[index] for row in rows]) for index, name in enumerate(Morphs._fields)}
    np.savez(content := io.BytesIO(), allow_pickle=False, **columns)
    write_file(path, content.getvalue())


def _morphs_file(taught: Path) -> Path:
    return taught.with_name(f"morphs-of-{taught.name}")


def _weight(speaker: TaughtSpeaker) -> float:
    """Those who say more count for more, but not so much that a few voices fill the batches."""
    return float(speaker.speech.sum() / _FRAMES_A_MORPH) ** 0.7


def _excerpt(speaker: TaughtSpeaker, start: int) -> tuple[Integers, Flags]:
    end = start + _MORPH_FRAMES
    return speaker.samples[start * FRAME_SAMPLES : end * FRAME_SAMPLES], speaker.speech[start:end]


def _draw_frames(rng: np.random.Generator) -> int:
    return ROOM_FRAMES if rng.random() < _OWN_SPEED_CHANCE else _SOURCE_FRAMES[rng.integers(len(_SOURCE_FRAMES))]


@cache
def _speed_weights(frames: int) -> Floats:
    """Return weights on the two of SPEEDS that this one lies between."""
    order = np.argsort(SPEEDS)
    return np.array([np.interp(frames / ROOM_FRAMES, np.sort(SPEEDS), order == n) for n in range(len(SPEEDS))], "f4")
