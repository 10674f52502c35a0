"""Agglomerative clustering of additive statistics, in time that grows linearly."""

from collections.abc import Callable

import numpy as np

from lcm_stream.base.arrays import Floats, Integers

# How unlike one cluster is to each of several, from their statistics.
Distance = Callable[[Floats, Floats], Floats]

_AT_ONCE = 256
_KEPT = 80  # Of each batch, for the next round: more than there may be speakers.


def agglomerate(pieces: Floats, distance: Distance, threshold: float, fewest: int, most: int) -> Integers:
    """A cluster's number for each piece. Merging stops at `threshold`, with from `fewest` to `most` clusters.

    A long recording is first reduced a batch at a time, so no more than _AT_ONCE pieces are ever compared.
    """
    if len(pieces) <= _AT_ONCE:
        return _merge(pieces, distance, threshold, fewest, most)
    batches, count = [], 0
    for batch in np.array_split(pieces, -(-len(pieces) // _AT_ONCE)):
        batches.append(count + _merge(batch, distance, np.inf, _KEPT, _KEPT))
        count += _KEPT
    labels = np.concatenate(batches)
    return agglomerate(summed(pieces, labels), distance, threshold, fewest, most)[labels]


def summed(rows: Floats, labels: Integers) -> Floats:
    sums = np.zeros((labels.max(initial=-1) + 1, rows.shape[1]), rows.dtype)
    np.add.at(sums, labels, rows)
    return sums


def _merge(pieces: Floats, distance: Distance, threshold: float, fewest: int, most: int) -> Integers:
    clusters, labels = pieces.copy(), np.arange(len(pieces))
    distances = np.full((len(pieces),) * 2, np.inf)
    for row in range(1, len(pieces)):
        distances[row, :row] = distances[:row, row] = distance(clusters[row], clusters[:row])
    for count in range(len(pieces), max(fewest, 1), -1):
        kept, gone = divmod(int(distances.argmin()), len(pieces))
        if distances[kept, gone] > threshold and count <= most:
            break
        clusters[kept] += clusters[gone]
        labels[labels == gone] = kept
        distances[gone] = distances[:, gone] = np.inf
        others = np.flatnonzero(np.isfinite(distances[kept]))
        distances[kept, others] = distances[others, kept] = distance(clusters[kept], clusters[others])
    return np.unique(labels, return_inverse=True)[1]
