"""Kaldi's 80 log mel filterbanks, which WeSpeaker and 3D-Speaker networks take."""

import numpy as np

from lcm_stream.audio.framing import frames_of
from lcm_stream.base.arrays import Floats, Integers
from lcm_stream.base.clock import FRAME_SAMPLES, SAMPLE_RATE
from lcm_stream.models.features.spectrum import BINS, FFT_SIZE, WINDOW_SAMPLES, means_of, windowed_powers

BANDS = 80
_EMPHASIS = 0.97
_ALL = slice(None)
_WINDOW = (np.hanning(WINDOW_SAMPLES) ** 0.85).astype(np.float32)  # Povey's.
_MELS = np.log1p(np.arange(BINS) * SAMPLE_RATE / FFT_SIZE / 700)
_EDGES = np.linspace(np.log1p(20 / 700), _MELS[-1], BANDS + 2)
_FILTERS = np.stack([np.interp(_MELS, _EDGES[i : i + 3], [0, 1, 0]) for i in range(BANDS)], axis=1).astype(np.float32)


def log_filterbanks(samples: Floats, chosen: Integers | slice = _ALL) -> Floats:
    """Return (frame, band). The floor follows the level, unlike Kaldi's, so that quiet audio gives the same."""
    emphasised = samples.copy()
    emphasised[1:] -= _EMPHASIS * samples[:-1]
    plain, frames = (frames_of(each, WINDOW_SAMPLES, FRAME_SAMPLES) for each in (samples, emphasised))
    # Kaldi emphasises each frame by itself. That differs only in the first sample, where the window is zero.
    powers = windowed_powers(frames[chosen] - (1 - _EMPHASIS) * means_of(plain)[chosen], _WINDOW)
    energies = FFT_SIZE * (powers @ _FILTERS)
    energies += 1e-7 * float(np.add.reduce(energies, None)) / energies.size + 1e-30
    return np.log(energies, energies)
