"""Kaldi's 80 log mel filterbanks, which WeSpeaker and 3D-Speaker networks take."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import FRAME_SAMPLES, SAMPLE_RATE
from lcm_stream.models.features.spectrum import BINS, FFT_SIZE, WINDOW_SAMPLES, fourier_powers

BANDS = 80
_EMPHASIS = 0.97
_AVERAGE = np.full(WINDOW_SAMPLES, 1 / WINDOW_SAMPLES, np.float32)
_WINDOW = (np.hanning(WINDOW_SAMPLES) ** 0.85).astype(np.float32)  # Povey's.
_MELS = np.log1p(np.arange(BINS) * SAMPLE_RATE / FFT_SIZE / 700)
_EDGES = np.linspace(np.log1p(20 / 700), _MELS[-1], BANDS + 2)
_FILTERS = np.stack([np.interp(_MELS, _EDGES[i : i + 3], [0, 1, 0]) for i in range(BANDS)], axis=1).astype(np.float32)


def log_filterbanks(samples: Floats) -> Floats:
    """Return (frame, band). The floor follows the level, unlike Kaldi's, so that quiet audio gives the same."""
    emphasised = samples - _EMPHASIS * np.concatenate([samples[:1], samples[:-1]])
    means = np.vecdot(_frames(samples), _AVERAGE)
    padded = np.zeros((len(means), FFT_SIZE), np.float32)
    # Kaldi emphasises each frame by itself. That differs only in the first sample, where the window is zero.
    padded[:, :WINDOW_SAMPLES] = (_frames(emphasised) - (1 - _EMPHASIS) * means[:, None]) * _WINDOW
    energies = FFT_SIZE * (fourier_powers(padded) @ _FILTERS)
    return np.log(energies + (1e-7 * energies.mean() + 1e-30))


def _frames(samples: Floats) -> Floats:
    return sliding_window_view(samples, WINDOW_SAMPLES)[::FRAME_SAMPLES]
