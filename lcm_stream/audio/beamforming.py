"""Delay-and-sum beamforming by GCC-PHAT, for microphones of unknown geometry, and where each segment came from."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_SAMPLES, BLOCK_SEGMENTS
from lcm_stream.base.state import Stateful

PLACE_WIDTH = 64

_FRAME, _HOP = 512, 250
_WINDOW = np.hanning(_FRAME).astype(np.float32)
_REACH = 64  # The longest delay between two microphones, in samples.
_LAGS = np.arange(-_REACH, _REACH + 1)


class Beam(NamedTuple):
    samples: Floats  # (BLOCK_SAMPLES,)
    place: Floats  # (BLOCK_SEGMENTS, PLACE_WIDTH). Zeros say nothing.


class Beamformer(Stateful):
    STATE = ("_overhang", "_correlations")

    def __init__(self, channels: int) -> None:
        self._overhang: Floats = np.zeros((channels, _FRAME - _HOP), np.float32)
        self._correlations: Floats = np.zeros((channels - 1, len(_LAGS)), np.float32)

    def push(self, block: Floats) -> Beam:
        """Take the next block, (channel, BLOCK_SAMPLES)."""
        samples = np.concatenate([self._overhang, block], axis=1)
        self._overhang = samples[:, BLOCK_SAMPLES:]
        frames = np.lib.stride_tricks.sliding_window_view(samples, _FRAME, axis=1)[:, ::_HOP]
        spectra = fft.rfft(frames * _WINDOW).reshape(len(block), BLOCK_SEGMENTS, -1, _FRAME // 2 + 1)
        phases = spectra / (np.abs(spectra) + 1e-12)
        correlations = fft.irfft((phases[0] * phases[1:].conj()).mean(axis=2))[..., _LAGS]
        self._correlations = 0.5 * self._correlations + correlations.sum(axis=1)
        delays = np.array([0, *_LAGS[self._correlations.argmax(axis=1)] * self._correlations.any(axis=1)])
        starts = _FRAME - _HOP - (delays - delays.min())
        beam = np.mean([row[start : start + BLOCK_SAMPLES] for row, start in zip(samples, starts, strict=True)], axis=0)
        shifted = [np.roll(pair[:, 1:], 11 * number, axis=1) for number, pair in enumerate(correlations)]
        place = np.sum(shifted, axis=0).reshape(BLOCK_SEGMENTS, -1, PLACE_WIDTH).sum(axis=1)
        return Beam(beam, place / len(shifted) ** 0.5)
