"""Kaldi's 80 log mel filterbanks, which WeSpeaker and 3D-Speaker networks take."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import FRAME_SAMPLES, SAMPLE_RATE
from lcm_stream.models.features.spectrum import BINS, FFT_SIZE, WINDOW_SAMPLES

BANDS = 80
_WINDOW = (np.hanning(WINDOW_SAMPLES) ** 0.85).astype(np.float32)  # Povey's.
_MELS = np.log1p(np.arange(BINS) * SAMPLE_RATE / FFT_SIZE / 700)
_EDGES = np.linspace(np.log1p(20 / 700), _MELS[-1], BANDS + 2)
_FILTERS = np.stack([np.interp(_MELS, _EDGES[i : i + 3], [0, 1, 0]) for i in range(BANDS)], axis=1).astype(np.float32)


def log_filterbanks(samples: Floats) -> Floats:
    """The floor follows the level, unlike Kaldi's, so that very quiet audio gives the same result."""
    frames = sliding_window_view(samples, WINDOW_SAMPLES)[::FRAME_SAMPLES]
    frames = frames - frames.mean(axis=1, keepdims=True)
    frames -= 0.97 * np.concatenate([frames[:, :1], frames[:, :-1]], axis=1)
    energies = np.abs(np.fft.rfft(frames * _WINDOW, FFT_SIZE)) ** 2 @ _FILTERS
    return np.log(energies + (1e-7 * energies.mean() + 1e-30))
