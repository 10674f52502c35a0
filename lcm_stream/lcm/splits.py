"""Looks for two people in what has been taken for one."""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.lcm.calibration import Calibration
from lcm_stream.lcm.plda import mean_vectors
from lcm_stream.lcm.windows import data_window

_WINDOW = 2.0  # Seconds: long enough that voices, not sounds, make the main direction.


def propose_split(
    statistics: Floats, share: Floats, calibration: Calibration, least_seconds: float = 2.0
) -> tuple[float, Floats]:
    """Return the LLR for parting a speaker, whose column of Q is `share`, and the share that would leave."""
    leaving = np.zeros_like(share)
    own = np.flatnonzero(share > 0.3)
    weights = share[own] * statistics[own, -1]
    if weights.sum() < 2 * least_seconds:
        return -np.inf, leaving
    rows = statistics[own] * share[own, None]
    vectors = mean_vectors(data_window(rows, _WINDOW))
    total = rows.sum(axis=0)
    vectors -= mean_vectors(total)

    direction = vectors[(weights * np.vecdot(vectors, vectors)).argmax()]
    for _ in range(4):  # Power iteration, towards the first principal axis.
        direction = (weights * (vectors @ direction)) @ vectors
        direction /= np.linalg.norm(direction) + 1e-12
    side = vectors @ direction > 0
    for _ in range(3):  # Two-means.
        parts = np.stack([side @ rows, ~side @ rows])
        a, b = mean_vectors(parts) - mean_vectors(total)
        side = vectors @ (a - b) > (a @ a - b @ b) / 2
    part = side @ rows
    if min(part[-1], total[-1] - part[-1]) < least_seconds:
        return -np.inf, leaving
    leaving[own] = share[own] * side
    return float(calibration.llr(part, total - part)), leaving
