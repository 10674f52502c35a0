"""The BIC baseline: finds changes of speaker, then clusters the pieces, each a full-covariance Gaussian."""

import numpy as np

from lcm_stream.base.arrays import Floats, Integers
from lcm_stream.base.clock import FRAMES_PER_SECOND
from lcm_stream.engine.offline.ahc import agglomerate, summed

CEPSTRA = 19
CHANGE_WINDOW = 8  # Segments of speech on each side of a candidate change.
CHANGE_PENALTY = 1.0
# A penalty high enough to stop the merging also favours merging large clusters, which harms a given count.
COUNTED_PENALTY, STOPPING_PENALTY = 1.4, 2.2
_BATCH = 2048


def gaussian_statistics(features: Floats, weights: Floats) -> Floats:
    """A segment's second moments of (cepstra, 1), flattened: the last is its seconds."""
    frames = np.column_stack([features[:, :CEPSTRA], np.ones(len(features), np.float32)]).reshape(*weights.shape, -1)
    return ((frames * weights[:, :, None]).transpose(0, 2, 1) @ frames).reshape(len(weights), -1)


def delta_bic(first: Floats, second: Floats, penalty: float) -> Floats:
    """Return the change in BIC from one Gaussian to two. Above zero, two Gaussians are worth their extra parameters."""
    size = round(first.shape[-1] ** 0.5) - 1
    frames = (first[..., -1] + second[..., -1]) * FRAMES_PER_SECOND + 1
    parameters = size + size * (size + 1) / 2
    return _cost(first + second) - _cost(first) - _cost(second) - penalty * parameters / 2 * np.log(frames)


def bic_labels(statistics: Floats, fewest: int, most: int) -> Integers:
    """A cluster's number for each segment."""
    spoken = np.flatnonzero(statistics[:, -1] > 0.05)
    starts = np.zeros(len(statistics), int)
    starts[spoken[_changes(statistics[spoken])]] = 1
    pieces = np.cumsum(starts)
    sums = summed(statistics, pieces).astype(np.float64)
    penalty = COUNTED_PENALTY if fewest == most else STOPPING_PENALTY
    return agglomerate(sums, lambda one, others: delta_bic(one, others, penalty), 0, fewest, most)[pieces]


def _changes(statistics: Floats) -> Integers:
    """Peaks of delta BIC between two sliding windows."""
    reach = CHANGE_WINDOW
    scores = np.full(len(statistics) + 1, -np.inf)
    for start in range(reach, len(statistics) - reach + 1, _BATCH):
        sums = np.cumsum(
            np.pad(statistics[start - reach : start + _BATCH + reach - 1], ((1, 0), (0, 0))), 0, np.float64
        )
        windows = sums[reach:] - sums[:-reach]
        scores[start : start + len(windows) - reach] = delta_bic(windows[:-reach], windows[reach:], CHANGE_PENALTY)
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(scores, reach // 2, "edge"), reach // 2 * 2 + 1)
    return np.flatnonzero((scores > 0) & (scores == nearby.max(axis=1)))


def _cost(statistics: Floats) -> Floats:
    """Half the frames times the log determinant of the covariance, which that of the moments equals."""
    size, seconds = round(statistics.shape[-1] ** 0.5), statistics[..., -1]
    moments = statistics.reshape(*seconds.shape, size, size) / np.maximum(seconds, 1e-3)[..., None, None]
    return seconds * FRAMES_PER_SECOND / 2 * np.linalg.slogdet(moments + 1e-4 * np.eye(size))[1]
