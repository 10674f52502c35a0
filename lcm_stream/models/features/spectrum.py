"""Power spectra of 25 ms frames, shared by the features and the speech detectors."""

import numpy as np

from lcm_stream.audio.framing import frames_of
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import FRAME_SAMPLES, SAMPLE_RATE

WINDOW_SAMPLES = 400
FFT_SIZE = 512
BINS = FFT_SIZE // 2 + 1
OVERHANG = WINDOW_SAMPLES - FRAME_SAMPLES

_WINDOW = np.hamming(WINDOW_SAMPLES).astype(np.float32)
_AVERAGE = np.full(WINDOW_SAMPLES, 1 / WINDOW_SAMPLES, np.float32)


def power_spectra(samples: Floats, stride: int) -> Floats:
    """One row for every `stride` frames that follow the first OVERHANG samples. A DC offset has no effect."""
    hop = stride * FRAME_SAMPLES
    frames = frames_of(samples[hop - FRAME_SAMPLES :], WINDOW_SAMPLES, hop)
    return windowed_powers(frames - means_of(frames), _WINDOW)


def means_of(frames: Floats) -> Floats:
    """Return (frame, 1) for frames of WINDOW_SAMPLES."""
    return np.vecdot(frames, _AVERAGE)[:, None]


def windowed_powers(frames: Floats, window: Floats) -> Floats:
    """Return (frame, BINS) for frames of WINDOW_SAMPLES."""
    padded = np.zeros((len(frames), FFT_SIZE), np.float32)
    np.multiply(frames, window, padded[:, :WINDOW_SAMPLES])
    return fourier_powers(padded)


def fourier_powers(frames: Floats) -> Floats:
    """Return the squared magnitudes of each frame's Fourier transform, over its length."""
    # With any other norm, NumPy takes its double-precision loop, which is slower.
    parts = np.fft.rfft(frames, norm="ortho").view(np.float32)
    parts *= parts
    return parts[..., ::2] + parts[..., 1::2]


def mel_centres(bands: int, lowest: float, highest: float) -> Floats:
    """The centres of `bands` filters in hertz, with the two outer edges."""
    return 700 * np.expm1(np.linspace(np.log1p(lowest / 700), np.log1p(highest / 700), bands + 2))


def mel_filters(bands: int, lowest: float = 60, highest: float = 7600) -> Floats:
    """Triangular filters, (BINS, bands)."""
    points = mel_centres(bands, lowest, highest)
    hertz = np.arange(BINS) * SAMPLE_RATE / FFT_SIZE
    filters = [np.interp(hertz, points[band : band + 3], [0, 1, 0]) for band in range(bands)]
    return np.stack(filters, axis=1).astype(np.float32)
