"""How loud each channel is in each band, and which channels carry the same sound."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lcm_stream.audio.framing import frames_of
from lcm_stream.audio.ranges import part_levels
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_SAMPLES, FRAME_SAMPLES, SAMPLE_RATE
from lcm_stream.base.state import Stateful, schema

LONGEST_DELAY = 0.34  # Seconds: 300 ms through the software, and the way across a room.

_EDGES = np.array([2, 5, 8, 11, 15, 19, 24, 30, 37, 45, 55, 68, 85, 105, 128])  # Of the bands, in bins of 62.5 Hz.
BANDS = len(_EDGES) - 1
_FRAME = 256
_WINDOW = np.hanning(_FRAME).astype(np.float32)
# From the squares of a spectrum's real and imaginary parts to bands.
_SUMS = (np.digitize(np.arange(_FRAME + 2) // 2, _EDGES)[:, None] == np.arange(1, BANDS + 1)).astype(np.float32)

_DECIMATION = 4  # Delays are sought below 2 kHz, where speech is strong and a loudspeaker is nearly linear.
_LOW_PASS = np.hanning(3 * _DECIMATION + 2)[1:-1].reshape(3, _DECIMATION).T.astype(np.float32)
_LOW_RATE = SAMPLE_RATE // _DECIMATION
_REACH, _SPAN, _FFT = int(LONGEST_DELAY * _LOW_RATE), 3200, 4608
_TAPER = np.minimum(np.minimum(np.arange(_SPAN), np.arange(_SPAN)[::-1]) / 80, 1).astype(np.float32)
# A room spreads a copy over many lags, so a low peak counts if earlier blocks had one at the same lag.
_FADING = 0.7
_FLAT = 1.5  # The parts of a block of mere noise differ by less than this factor.
_LEAST_PEAK, _LEAST_EVIDENCE = 0.06, 0.23  # Unrelated voices seldom reach them.


class Likeness(NamedTuple):
    """Two channels that carry the same sound."""

    earlier: int
    later: int
    delay: float  # Seconds.
    peak: float  # Of GCC-PHAT: 1 for a pure copy.


class Comparison:
    """One block's. Each part is worked out when it is first asked for, which must be before the next block."""

    def __init__(self, samples: Floats, likenesses: Callable[[int, list[int]], list[Likeness]]) -> None:
        self._slopes = samples[:, 1:] - samples[:, :-1]  # So that hum and a DC offset do not count.
        self._likenesses = likenesses

    @cached_property
    def levels(self) -> Floats:
        """The energy of each part of the block, (channel, PARTS)."""
        return part_levels(self._slopes)

    @cached_property
    def powers(self) -> Floats:
        """The power in each band, (channel, frame, band)."""
        frames = frames_of(self._slopes, _FRAME, FRAME_SAMPLES)
        parts = np.fft.rfft(frames * _WINDOW, norm="forward").view(np.float32)
        return np.square(parts, out=parts) @ _SUMS

    @cached_property
    def loudest(self) -> int:
        return int(np.add.reduce(self.levels, axis=1).argmax())

    @cached_property
    def likenesses(self) -> list[Likeness]:
        """Between the loudest channel and the others that have more than steady noise."""
        sounding = [channel for channel, parts in enumerate(self.levels.tolist()) if max(parts) > _FLAT * min(parts)]
        return self._likenesses(self.loudest, sounding)


class Comparer(Stateful):
    STATE = schema(overhang="_overhang", low="_low", sums="_sums")

    def __init__(self, channels: int) -> None:
        self._overhang: Floats = np.zeros((channels, _FRAME - FRAME_SAMPLES + 1), np.float32)
        self._low: Floats = np.zeros((channels, _SPAN + 1), np.float32)
        self._sums: dict[str, Floats] = {}  # Each pair's correlations, fading.

    def push(self, block: Floats) -> Comparison:
        samples = np.concatenate([self._overhang, block], axis=1)
        self._overhang = samples[:, BLOCK_SAMPLES:]
        parts = samples[:, -BLOCK_SAMPLES - 2 * _DECIMATION :].reshape(len(block), -1, _DECIMATION) @ _LOW_PASS
        latest = parts[:, :-2, 0] + parts[:, 1:-1, 1] + parts[:, 2:, 2]
        self._low = np.concatenate([self._low[:, latest.shape[1] :], latest], axis=1)
        return Comparison(samples, self._likenesses)

    def _likenesses(self, loudest: int, channels: list[int]) -> list[Likeness]:
        low = self._low
        pairs = [sorted((channel, loudest)) for channel in channels if channel != loudest]
        if not pairs:
            return []
        spectra, found = np.fft.rfft((low[:, 1:] - low[:, :-1]) * _TAPER, _FFT, norm="forward"), []
        for first, second in pairs:
            cross = spectra[second] * spectra[first].conj()
            whole = np.fft.irfft(cross * (1 / (np.abs(cross) + 1e-35)))
            latest = np.concatenate([whole[-_REACH:], whole[: _REACH + 1]])
            lately = self._sums[f"{first} {second}"] = latest + _FADING * self._sums.get(f"{first} {second}", 0)
            index = int(np.abs(latest + lately).argmax())
            peak = abs(float(latest[index]))
            if peak >= _LEAST_PEAK and peak + abs(float(lately[index])) >= _LEAST_EVIDENCE:
                pair = (first, second) if index >= _REACH else (second, first)
                found.append(Likeness(*pair, abs(index - _REACH) / _LOW_RATE, peak))
        return found
