"""How loud each channel is in each band, and which channels carry the same sound."""

from typing import NamedTuple

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_FRAMES, BLOCK_SAMPLES, FRAME_SAMPLES, SAMPLE_RATE
from lcm_stream.base.state import Stateful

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
_LEAST_PEAK, _LEAST_EVIDENCE = 0.06, 0.23  # Unrelated voices seldom reach them.


class Likeness(NamedTuple):
    """Two channels that carry the same sound."""

    earlier: int
    later: int
    delay: float  # Seconds.
    peak: float  # Of GCC-PHAT: 1 for a pure copy.


class Comparison(NamedTuple):
    powers: Floats  # (channel, frame, band)
    likenesses: list[Likeness]  # Between the loudest channel and others.


class Comparer(Stateful):
    STATE = ("_overhang", "_low", "_sums")

    def __init__(self, channels: int) -> None:
        self._overhang: Floats = np.zeros((channels, _FRAME - FRAME_SAMPLES), np.float32)
        self._low: Floats = np.zeros((channels, _SPAN - BLOCK_SAMPLES // _DECIMATION), np.float32)
        self._sums: dict[str, Floats] = {}  # Each pair's correlations, fading.

    def push(self, block: Floats) -> Comparison:
        samples = np.concatenate([self._overhang, block], axis=1)
        self._overhang = samples[:, BLOCK_SAMPLES:]
        slopes = np.diff(samples, prepend=samples[:, :1])  # So that hum and a DC offset do not count.
        row, step = slopes.strides
        frames = np.ndarray(
            (len(block), BLOCK_FRAMES, _FRAME), np.float32, slopes, 0, (row, FRAME_SAMPLES * step, step)
        )
        powers = np.square(np.fft.rfft(frames * _WINDOW, norm="forward").view(np.float32)) @ _SUMS
        parts = samples[:, -BLOCK_SAMPLES - 2 * _DECIMATION :].reshape(len(block), -1, _DECIMATION) @ _LOW_PASS
        low = parts[:, :-2, 0] + parts[:, 1:-1, 1] + parts[:, 2:, 2]
        low = np.concatenate([self._low, low], axis=1)
        self._low = low[:, -self._low.shape[1] :]
        return Comparison(powers, self._likenesses(low, int(powers.sum(axis=(1, 2)).argmax())))

    def _likenesses(self, low: Floats, loudest: int) -> list[Likeness]:
        pairs = [sorted((channel, loudest)) for channel in range(len(low)) if channel != loudest and low[channel].any()]
        if not pairs:
            return []
        spectra, found = np.fft.rfft(np.diff(low) * _TAPER[1:], _FFT, norm="forward"), []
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
