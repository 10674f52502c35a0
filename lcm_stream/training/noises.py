"""Made-up sounds that are not speech, to widen whatever recorded noise the user has."""

import numpy as np
from scipy import fft

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE


def coloured(signal: Floats, rng: np.random.Generator, spread_db: float, tilt_db: float = 0) -> Floats:
    """Filter by a random smooth curve; `tilt_db` is added over the whole range of octaves."""
    size = fft.next_fast_len(len(signal), real=True)
    octaves = np.log2(fft.rfftfreq(size, 1 / SAMPLE_RATE).astype(np.float32) + 60)
    knots = np.linspace(octaves[0], octaves[-1], 10)
    gains = 10 ** ((rng.normal(0, spread_db, 10) + np.linspace(-0.5, 0.5, 10) * tilt_db) / 20)
    curve = np.interp(octaves, knots, gains).astype(np.float32)
    return fft.irfft(fft.rfft(signal, size) * curve, size)[: len(signal)]


def hiss(length: int, rng: np.random.Generator) -> Floats:
    return coloured(rng.standard_normal(length, np.float32), rng, 4, rng.uniform(-45, 5))


def burst(rng: np.random.Generator) -> Floats:
    """A knock, a breath, a rustle or a beep."""
    length = int(SAMPLE_RATE * np.exp(rng.uniform(np.log(0.03), np.log(1.5))))
    progress = np.linspace(0, 1, length, dtype=np.float32)
    kind = rng.integers(7)
    if kind == 0:
        return _note(length, np.exp(rng.uniform(np.log(200), np.log(3000))), rng.random(2), rng)
    sound = coloured(rng.standard_normal(length, np.float32), rng, 9, rng.uniform(-45, 10))
    if kind <= 2:
        return sound * np.exp(-progress * rng.uniform(4, 15))
    if kind <= 4:
        return sound * np.sin(np.pi * progress) ** 2
    return sound * np.interp(progress, np.linspace(0, 1, 30), rng.random(30) ** 4).astype(np.float32)


def tune(length: int, rng: np.random.Generator) -> Floats:
    """A few instruments, each playing notes of one timbre."""
    music = np.zeros(length, np.float32)
    beat = int(SAMPLE_RATE * rng.uniform(0.12, 0.5))
    for _ in range(rng.integers(1, 4)):
        timbre = rng.random(rng.integers(2, 16)) ** 2
        timbre /= np.arange(1, len(timbre) + 1) ** rng.uniform(0, 1.5)
        root, start = rng.uniform(55, 400), 0
        while start < length:
            size = min(beat * int(rng.integers(1, 5)), length - start)
            music[start : start + size] += _note(size, root * 2 ** (rng.integers(18) / 12), timbre, rng)
            start += size
    return music


def _note(length: int, hertz: float, timbre: Floats, rng: np.random.Generator) -> Floats:
    seconds = np.arange(length, dtype=np.float32) / SAMPLE_RATE
    partials = (hertz * np.arange(1, len(timbre) + 1)).astype(np.float32)
    strengths = (timbre * (partials < SAMPLE_RATE / 2)).astype(np.float32)
    wave = strengths @ np.sin(2 * np.pi * np.outer(partials, seconds))
    return wave * np.exp(-seconds * rng.uniform(0, 8)) * np.minimum(1, seconds * rng.uniform(15, 300))
