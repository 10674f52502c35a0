"""What the learned detector looks at: the last second or so of spectra, whatever their level."""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_FRAMES
from lcm_stream.base.state import Stateful, schema
from lcm_stream.models.features.pitch import PITCHES, RIPPLE_BINS, ripple, salience
from lcm_stream.models.features.plp import SILENCE
from lcm_stream.models.features.spectrum import mel_filters

DETECTOR_STRIDE = 2  # Detectors take the spectrum of every second frame,
STEP_FRAMES = 5  # and this one judges a step at a time.
BLOCK_SPECTRA = BLOCK_FRAMES // DETECTOR_STRIDE
BLOCK_STEPS = BLOCK_FRAMES // STEP_FRAMES

_BANDS = 18
_FILTERS = mel_filters(_BANDS)
_TAP_FRAMES = (2,) * 3 + (4,) * 9 + (6, 10, 18, 34)  # From the newest back: ever coarser averages.
_REACH = sum(_TAP_FRAMES)
_RANGE = 15.0  # Nepers of power below the peak at which all is equally silent: 65 dB.
_PEAK_DECAY = 0.06  # Nepers a block.
_FLOOR_BLOCKS = 8
_LAG = 4  # A note keeps its harmonics for this many spectra; a voice moves on.
_PER_FRAME = _BANDS + 4
CUES = (len(_TAP_FRAMES) + 1) * _PER_FRAME + _BANDS


def _pooling() -> Floats:
    """For each step, its taps less the mean of its reach, and then that mean."""
    pooling = np.zeros((BLOCK_STEPS, len(_TAP_FRAMES) + 1, _REACH + BLOCK_FRAMES), np.float32)
    for step, rows in enumerate(pooling):
        end = _REACH + (step + 1) * STEP_FRAMES
        rows[-1, end - _REACH : end] = 1 / _REACH
        for row, width in zip(rows, _TAP_FRAMES, strict=False):
            row[end - width : end] = 1 / width
            row -= rows[-1]
            end -= width
    return pooling.reshape(-1, pooling.shape[-1] // DETECTOR_STRIDE, DETECTOR_STRIDE).sum(axis=2)


_POOLING = _pooling()
_FIFTHS = np.repeat(np.eye(5, dtype=np.float32), BLOCK_SPECTRA // 5, axis=1) * 5 / BLOCK_SPECTRA
_PAST = _REACH // DETECTOR_STRIDE
# Bring the four measures of voicing to about zero mean and unit spread.
_VOICING_SCALE, _VOICING_SHIFT = np.array([[[1], [1], [3], [2]], [[-2], [-1], [0], [-5]]], np.float32)


class CueTracker(Stateful):
    STATE = schema(past="_past", ripples="_ripples", pitch="_pitch", floors="_floors", peak="_peak")

    def __init__(self) -> None:
        self._peak = float(np.log(SILENCE))
        self._past: Floats = np.zeros((_PER_FRAME, _PAST), np.float32)
        self._past[:_BANDS] = self._peak
        self._ripples: Floats = np.zeros((_LAG, RIPPLE_BINS), np.float32)
        self._pitch: Floats = np.zeros((len(PITCHES), 1), np.float32)
        self._floors: Floats = np.full((5 * _FLOOR_BLOCKS, _BANDS), np.inf, np.float32)

    def push(self, spectra: Floats) -> Floats:
        """One block's power spectra give (BLOCK_STEPS, CUES)."""
        bands = np.log(spectra @ _FILTERS + SILENCE)
        frames = np.concatenate([self._past, np.concatenate([bands.T, self._voicing(spectra)])], axis=1)
        self._past = frames[:, BLOCK_SPECTRA:].copy()

        tenths = _FIFTHS @ bands
        self._peak = max(float(np.maximum.reduce(tenths, None)), self._peak - _PEAK_DECAY)
        self._floors = np.concatenate([self._floors[5:], tenths])
        frames[:_BANDS] = self._relative(frames[:_BANDS])
        cues = np.empty((BLOCK_STEPS, CUES), np.float32)
        cues[:, :-_BANDS] = (_POOLING @ frames.T).reshape(BLOCK_STEPS, -1)
        cues[:, -_BANDS:] = self._relative(np.minimum.reduce(self._floors))
        return cues

    def _relative(self, bands: Floats) -> Floats:
        return np.maximum(bands - (self._peak - _RANGE / 2), -_RANGE / 2) * 0.4

    def _voicing(self, spectra: Floats) -> Floats:
        """How clear the pitch is, whether it lasts, whether it stands still, and how deep the harmonics are."""
        now = ripple(spectra)
        ripples, pitch = np.concatenate([self._ripples, now]), salience(now)
        lasting = np.minimum(pitch, np.concatenate([self._pitch, pitch[:, :-1]], axis=1))
        self._ripples, self._pitch = ripples[-_LAG:], pitch[:, -1:]
        strength = np.vecdot(now, now)
        stillness = np.vecdot(now, ripples[:-_LAG]) / (strength + 8)
        measures = np.array([np.maximum.reduce(pitch), np.maximum.reduce(lasting), stillness, np.log1p(strength)])
        return measures * _VOICING_SCALE + _VOICING_SHIFT
