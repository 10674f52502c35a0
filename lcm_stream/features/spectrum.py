"""Power spectra of 25 ms frames, shared by the features and the speech detectors."""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from lcm_stream.arrays import Floats
from lcm_stream.clock import FRAME_SAMPLES, SAMPLE_RATE

WINDOW_SAMPLES = 400
FFT_SIZE = 512
BINS = FFT_SIZE // 2 + 1
OVERHANG = WINDOW_SAMPLES - FRAME_SAMPLES

_WINDOW = np.hamming(WINDOW_SAMPLES).astype(np.float32)


def power_spectra(samples: Floats) -> Floats:
    """One row for every FRAME_SAMPLES that follow the first OVERHANG samples. A DC offset has no effect."""
    count = (len(samples) - OVERHANG) // FRAME_SAMPLES
    step = samples.strides[0]
    frames = as_strided(samples, (count, WINDOW_SAMPLES), (FRAME_SAMPLES * step, step))
    padded = np.zeros((count, FFT_SIZE), np.float32)
    np.multiply(frames - frames.mean(axis=1, keepdims=True), _WINDOW, out=padded[:, :WINDOW_SAMPLES])
    spectra = np.fft.rfft(padded)
    return spectra.real**2 + spectra.imag**2


def mel_centres(bands: int, lowest: float, highest: float) -> Floats:
    """The centres of `bands` filters in hertz, with the two outer edges."""
    return 700 * np.expm1(np.linspace(np.log1p(lowest / 700), np.log1p(highest / 700), bands + 2))


def mel_filters(bands: int, lowest: float = 60, highest: float = 7600) -> Floats:
    """Triangular filters, (BINS, bands)."""
    points = mel_centres(bands, lowest, highest)
    hertz = np.arange(BINS) * SAMPLE_RATE / FFT_SIZE
    filters = [np.interp(hertz, points[band : band + 3], [0, 1, 0]) for band in range(bands)]
    return np.stack(filters, axis=1).astype(np.float32)
