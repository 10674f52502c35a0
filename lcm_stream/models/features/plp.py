"""Perceptual linear prediction (Hermansky, 1990) on a mel scale."""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.models.features.spectrum import mel_centres, mel_filters

_GRID = 128  # Frequencies at which the all-pole spectrum is sampled for its cepstrum.
_DYNAMIC_RANGE = 1e-7  # A floor relative to the frame, so that the level has no effect.
SILENCE = 1e-24


class Plp:
    def __init__(self, bands: int, order: int) -> None:
        hertz = mel_centres(bands, 60, 7600)[1:-1]
        # The ear's equal-loudness curve, mild enough at the low end to keep the fundamental.
        loudness = hertz**2 / (hertz**2 + 400.0**2) * (hertz**2 + 1200.0**2) / (hertz**2 + 3100.0**2)
        self._filters = (mel_filters(bands) * loudness).T.astype(np.float32, order="C")
        self._floor = np.full(bands, _DYNAMIC_RANGE, np.float32)
        lags = np.arange(order + 1)
        self._to_lags = np.cos(np.outer(lags, np.pi * (np.arange(bands) + 0.5) / bands)).astype(np.float32)
        angles = np.outer(lags, np.pi * (np.arange(_GRID) + 0.5) / _GRID)
        self._to_response = np.hstack([np.cos(angles), np.sin(angles)]).T.astype(np.float32, order="C")
        self._to_cepstra = (-np.cos(angles).T * lags / _GRID).astype(np.float32)

    def auditory_spectra(self, spectra: Floats) -> Floats:
        """(band, frame), with the cube root from intensity to loudness."""
        power = self._filters @ spectra.T
        return np.exp(np.log(power + (self._floor @ power + SILENCE)) * (1 / 3))

    def __call__(self, spectra: Floats) -> Floats:
        """Each frame's log energy, then cepstra 1 to `order`, each times its index so that all have a like spread."""
        autocorrelation = self._to_lags @ self.auditory_spectra(spectra)
        response = np.square(self._to_response @ prediction_filters(autocorrelation))
        cepstra = np.log(response[:_GRID] + response[_GRID:]).T @ self._to_cepstra
        cepstra[:, 0] = np.log(autocorrelation[0])
        return cepstra


def prediction_filters(autocorrelation: Floats) -> Floats:
    """The prediction-error filters, 1 first, for autocorrelations laid out as (lag, frame).

    This is Schur's recursion, which needs no inner products. The filter follows the same recursion as the
    correlations, so it rides behind them in one array; they are scaled down so far that they leave no trace in it.
    """
    size = len(autocorrelation)
    forward = np.zeros((2 * size + 1, autocorrelation.shape[1]), np.float32)
    forward[:size], forward[size] = autocorrelation * (1e-9 / autocorrelation[0]), 1
    backward = -forward[: size + 1]
    error = backward[:1]
    for order in range(1, size):
        window = forward[order : order + size + 1]
        reflection = (window[:1] / error).repeat(size + 1, axis=0)  # Quicker than broadcasting.
        change = reflection * window
        window -= reflection * backward
        backward -= change
    return forward[size:-1]
