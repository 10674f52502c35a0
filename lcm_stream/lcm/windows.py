"""The neighbour windows. Both stop at the last row, which in a stream makes them causal."""

import math
from functools import lru_cache

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SEGMENT_SECONDS

_SMALL = 96  # Up to this many rows, one matrix product beats adding shifted copies.


def data_window(statistics: Floats, seconds: float) -> Floats:
    """Return (segment, width), each row summed with those in a window of this whole length, centred on it."""
    reach = max(0.0, (seconds / SEGMENT_SECONDS - 1) / 2)
    return _neighbour_sum(statistics, tuple(min(1.0, reach + 1 - lag) for lag in range(math.ceil(reach) + 1)))


def score_window(chances: Floats, seconds: float, change_rate: float) -> Floats:
    """Return the chances, (segment, speaker), each summed with its neighbours'.

    Neighbours count by the Poisson chance, at `change_rate` a second, that no change lies between.
    """
    lags = range(round(seconds / SEGMENT_SECONDS) + 1)
    return _neighbour_sum(chances, tuple(math.exp(-change_rate * SEGMENT_SECONDS * lag) for lag in lags))


def _neighbour_sum(rows: Floats, weights: tuple[float, ...]) -> Floats:
    if len(weights) == 1:
        return rows
    if len(rows) <= _SMALL:
        return _band(len(rows), weights) @ rows
    sums = rows.copy()
    for lag, weight in enumerate(weights[1:], 1):
        sums[lag:] += weight * rows[:-lag]
        sums[:-lag] += weight * rows[lag:]
    return sums


@lru_cache(maxsize=512)
def _band(size: int, weights: tuple[float, ...]) -> Floats:
    lags = np.abs(np.arange(size)[:, None] - np.arange(size))
    return np.array([*weights, 0], np.float32).take(lags, mode="clip")
