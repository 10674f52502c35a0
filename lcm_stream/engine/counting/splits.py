"""Looks for two people in what has been taken for one."""

import math

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.engine.context import Context
from lcm_stream.lcm.loop import Lcm
from lcm_stream.lcm.plda import BETWEEN, mean_vectors

# Adding copies at these lags gives a data window of 2 s: long enough that voices, not sounds, make the main direction.
_LAGS = (1, 2, 4, 1)
_ROUNDS = 2
_LEAST_APART = 0.55 * BETWEEN  # Nearer parts are hardly ever two people, so they are not worth judging.


def propose_split(context: Context, share: Floats, lcm: Lcm, most_rows: int, least_seconds: float) -> Floats | None:
    """Return the share of each segment that would leave a speaker, whose column of Q is `share`.

    Only the last `most_rows` of their segments are looked at. Each part must have `least_seconds` of those.
    """
    own = np.flatnonzero((share > 0.5) & (context.statistics[:, -1] > 0.02))[-most_rows:]
    if np.add.reduce(context.statistics[own, -1]) < 2 * least_seconds:
        return None
    segments = context.segments_at(own)
    side = two_sides(segments.statistics)
    side = lcm.run(segments, np.column_stack([side, 1 - side]), _ROUNDS)[:, 0]
    parts = np.array([side, 1 - side]) @ segments.statistics
    apart = np.subtract(*mean_vectors(parts))
    if parts[:, -1].min() < least_seconds or apart @ apart < _LEAST_APART:
        return None
    return share * np.interp(np.arange(len(share)), own, side, left=0).astype(np.float32)


def two_sides(rows: Floats) -> Floats:
    """Return 0 or 1 for each row, by two-means from the first principal axis."""
    weights = rows[:, -1].copy()
    total = np.ones_like(weights) @ rows
    vectors, centre = mean_vectors(_windows(rows)), mean_vectors(total)
    vectors -= centre

    direction = vectors[(weights * np.vecdot(vectors, vectors)).argmax()]
    for _ in range(4):  # Power iteration.
        direction = (weights * (vectors @ direction)) @ vectors
        direction /= math.sqrt(direction @ direction) + 1e-12
    side = (vectors @ direction > 0).astype(np.float32)
    for _ in range(3):
        part = side @ rows
        a, b = mean_vectors(part) - centre, mean_vectors(total - part) - centre
        side = (vectors @ (a - b) > (a @ a - b @ b) / 2).astype(np.float32)
    return side


def _windows(rows: Floats) -> Floats:
    """Return twice what `data_window` would, in a quarter of its passes over the rows."""
    reach = sum(_LAGS) // 2
    sums = np.zeros((len(rows) + 2 * reach, rows.shape[1]), rows.dtype)
    sums[reach:-reach] = rows
    for lag in _LAGS:
        sums = sums[lag:] + sums[:-lag]
    return sums
