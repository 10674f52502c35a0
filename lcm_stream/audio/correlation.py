"""How every two microphones differ in each segment: their GCC-PHAT, and their balance in a few bands."""

from typing import NamedTuple

import numpy as np

from lcm_stream.audio.framing import frames_of
from lcm_stream.base.arrays import Flags, Floats
from lcm_stream.base.clock import BLOCK_SAMPLES, BLOCK_SEGMENTS
from lcm_stream.base.state import Stateful, schema

LAGS = np.arange(-56, 56)  # Samples, which is enough for microphones 1.2 m apart.
BANDS = 7  # Of 1 kHz.

_FRAME, _HOP = 512, 250
OVERHANG = _FRAME - _HOP  # The samples before a block that its first frame covers.
_WINDOW = np.hanning(_FRAME).astype(np.float32)
_BINS, _BAND_BINS = _FRAME // 2 + 1, 32
_BY_SEGMENT = (BLOCK_SEGMENTS, BLOCK_SAMPLES // BLOCK_SEGMENTS // _HOP, _BINS)
_FLOOR_SEGMENTS = 12  # The quietest of so many is taken for the noise.
_OVER_FLOOR = 4.0
_ONSET_FRAMES = 2
_TINY = 1e-12


class Differences(NamedTuple):
    correlations: Floats  # (segment, pair, lag). The peak is at how much later the first microphone hears the sound.
    balances: Floats  # (segment, pair, band). Positive where the first is the louder.


class PairMeter(Stateful):
    """Only sound that rises above the steady noise counts, since it has come straight from whoever speaks."""

    STATE = schema(last_powers="_last_powers", segment_powers="_segment_powers")

    def __init__(self, channels: int) -> None:
        self.first, self.second = np.triu_indices(channels, 1)  # Each pair's channels.
        self._last_powers: Floats = np.zeros((_ONSET_FRAMES, _BINS), np.float32)
        self._segment_powers: Floats = np.zeros((0, _BINS), np.float32)

    def push(self, samples: Floats, usable: Flags) -> Differences:
        """Take OVERHANG samples and then a block, (channel, sample). A pair that is not `usable` gives zeros."""
        frames = frames_of(samples, _FRAME, _HOP)
        spectra = np.fft.rfft(frames * _WINDOW).reshape(-1, *_BY_SEGMENT)  # (channel, segment, frame, bin)
        magnitudes = np.abs(spectra) + _TINY
        counted = self._rising(np.add.reduce(magnitudes * magnitudes))
        # A bin weighs as the root of the frames that count in it, so that all bins are as noisy as each other.
        weights = 1 / np.sqrt(np.add.reduce(counted, axis=1) + _TINY)  # (segment, bin)
        heard = (usable[self.first] & usable[self.second])[:, None]

        phases = spectra * (counted / magnitudes)
        conjugates = phases.conj()
        pairs = zip(self.first.tolist(), self.second.tolist(), strict=True)
        cross = np.stack([np.add.reduce(phases[a] * conjugates[b], axis=1) for a, b in pairs], axis=1)
        correlations = np.fft.irfft(cross * weights[:, None]).take(LAGS, axis=2)

        shares = np.add.reduce(magnitudes * (counted / np.add.reduce(magnitudes)), axis=2) * weights
        bands = np.add.reduce(shares[..., : BANDS * _BAND_BINS].reshape(*shares.shape[:2], BANDS, -1), axis=3)
        balances = (bands[self.first] - bands[self.second]).swapaxes(0, 1) * (len(samples) / 2 / _BAND_BINS)
        return Differences(correlations * heard, balances * heard)

    def _rising(self, powers: Floats) -> Floats:
        """Return 1 where a bin is louder than it just was, by well more than the noise, (segment, frame, bin)."""
        means = np.add.reduce(powers, axis=1) / powers.shape[1]
        self._segment_powers = np.concatenate([self._segment_powers, means])[-_FLOOR_SEGMENTS:]
        frames = np.concatenate([self._last_powers, powers.reshape(-1, _BINS)])
        self._last_powers = frames[-_ONSET_FRAMES:]
        floor = np.minimum.reduce(self._segment_powers)
        rising = frames[_ONSET_FRAMES:] > frames[:-_ONSET_FRAMES] + _OVER_FLOOR * floor
        return rising.astype(np.float32).reshape(powers.shape)
