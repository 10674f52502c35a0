"""How strongly each frame's spectrum shows the harmonics of each pitch."""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.models.features.plp import SILENCE
from lcm_stream.models.features.spectrum import FFT_SIZE

PITCHES = np.geomspace(75, 420, 64)
_BINS = np.arange(2, 66)  # 60 Hz to 2 kHz, where harmonics stand clear.
RIPPLE_BINS = len(_BINS)

_ENVELOPE = np.exp(-0.5 * ((_BINS[:, None] - _BINS) / 5) ** 2)
_ENVELOPE = (_ENVELOPE / _ENVELOPE.sum(axis=0)).astype(np.float32)
_HERTZ = _BINS[:, None] * SAMPLE_RATE / FFT_SIZE
# The first lobe, around 0 Hz, is no harmonic; high harmonics count less, which favours the true octave.
_COMBS = np.where(_HERTZ > PITCHES / 4, np.cos(2 * np.pi * _HERTZ / PITCHES), 0) / np.sqrt(_HERTZ)
_COMBS = ((_COMBS - _COMBS.mean(axis=0)) / np.linalg.norm(_COMBS, axis=0)).astype(np.float32)


def ripple(spectra: Floats) -> Floats:
    """The low spectrum with its envelope divided out: about 0 for noise, peaks at harmonics."""
    magnitude = np.sqrt(spectra[:, _BINS[0] : _BINS[-1] + 1] + SILENCE)
    return magnitude / (magnitude @ _ENVELOPE) - 1


def salience(ripples: Floats) -> Floats:
    """(pitch, frame): about 1 at the most for noise, 3 to 5 for a clear voice."""
    return _COMBS.T @ ripples.T
