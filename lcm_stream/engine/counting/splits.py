"""Looks for two people in what has been taken for one."""

import math

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.lcm.plda import mean_vectors
from lcm_stream.models.interface.calibration import Calibration

# Adding copies at these lags gives a data window of 2 s: long enough that voices, not sounds, make the main direction.
_LAGS = (1, 2, 4, 1)


def propose_split(
    statistics: Floats, share: Floats, calibration: Calibration, least_seconds: float = 2.0
) -> tuple[float, Floats]:
    """Return the LLR for parting a speaker, whose column of Q is `share`, and the share that would leave."""
    leaving = np.zeros_like(share)
    own = np.flatnonzero(share > 0.3)
    weights = share[own] * statistics[own, -1]
    if np.add.reduce(weights) < 2 * least_seconds:
        return -np.inf, leaving
    rows = statistics.take(own, axis=0)
    rows *= share[own, None]
    total = np.ones_like(weights) @ rows
    vectors, centre = mean_vectors(_windows(rows)), mean_vectors(total)
    vectors -= centre

    direction = vectors[(weights * np.vecdot(vectors, vectors)).argmax()]
    for _ in range(4):  # Power iteration, towards the first principal axis.
        direction = (weights * (vectors @ direction)) @ vectors
        direction /= math.sqrt(direction @ direction) + 1e-12
    side = (vectors @ direction > 0).astype(np.float32)
    part = side @ rows
    for _ in range(3):  # Two-means.
        a, b = mean_vectors(part) - centre, mean_vectors(total - part) - centre
        side = (vectors @ (a - b) > (a @ a - b @ b) / 2).astype(np.float32)
        part = side @ rows
    if min(part[-1], total[-1] - part[-1]) < least_seconds:
        return -np.inf, leaving
    leaving[own] = share[own] * side
    return float(calibration.llr(part, total - part)), leaving


def _windows(rows: Floats) -> Floats:
    """Return twice what `data_window` would, in a quarter of its passes over the rows."""
    reach = sum(_LAGS) // 2
    sums = np.zeros((len(rows) + 2 * reach, rows.shape[1]), rows.dtype)
    sums[reach:-reach] = rows
    for lag in _LAGS:
        sums = sums[lag:] + sums[:-lag]
    return sums
