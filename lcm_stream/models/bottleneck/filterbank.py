"""The network's input: log mel energies every 25 ms, relative to the loudest recent sound."""

import numpy as np

from lcm_stream.audio.framing import frames_of
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.models.features.spectrum import BINS, FFT_SIZE, fourier_powers, mel_filters

HOP = 400
OVERHANG = FFT_SIZE - HOP
BANDS = 80
SILENT_PEAK = -55.0  # In nepers of power, as all peaks are.

_GRAIN = 2.0**-16  # Peaks are multiples of this, so that they add exactly, however many spectra come at once.
_PEAK_DECAY = 1507 * _GRAIN  # For each spectrum, which makes 4 dB a second.
_FLOOR = 1e-6
_WINDOW = np.hanning(FFT_SIZE + 1)[:-1].astype(np.float32)  # The periodic form keeps a DC offset out of every band.
HERTZ = np.arange(BINS, dtype=np.float32) * (SAMPLE_RATE / FFT_SIZE)
_FILTERS = mel_filters(BANDS) * (0.02 + HERTZ**2 / (HERTZ**2 + 1500.0**2))[:, None]  # Rumble must not set the peak.


def power_spectra(samples: Floats, hop: int = HOP) -> Floats:
    """Return (..., spectrum, BINS), with one spectrum for every `hop` samples."""
    return fourier_powers(frames_of(samples, FFT_SIZE, hop) * _WINDOW)


def mel_energies(spectra: Floats) -> Floats:
    return spectra @ _FILTERS


def log_levels(energies: Floats) -> Floats:
    """Return the log of each spectrum's mean energy."""
    return np.log(np.add.reduce(energies, axis=-1) * (1 / BANDS) + 1e-30)


def relative_to_peak(energies: Floats, peak: Floats | float) -> tuple[Floats, Floats]:
    """Return the features, (..., spectrum, BANDS), and the peak to go on from. The recording's gain has no effect."""
    decay = _PEAK_DECAY * np.arange(1.0, energies.shape[-2] + 1)
    levels = np.rint(log_levels(energies) / _GRAIN) * _GRAIN + decay
    peaks = np.maximum.accumulate(np.maximum(levels, np.asarray(peak)[..., None]), axis=-1) - decay
    peaks = np.maximum(peaks, SILENT_PEAK).astype(np.float32)
    return np.log(energies * np.exp(-peaks)[..., None] + _FLOOR) * (1 / 3) + 2, peaks[..., -1]
