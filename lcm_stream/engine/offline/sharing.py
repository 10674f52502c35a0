"""Shares a recording's count of speakers among its channels."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.engine.offline.clustering import Clustering
from lcm_stream.engine.offline.recording import HeardSignal
from lcm_stream.engine.other_channels import beside_other_channels
from lcm_stream.models.interface.tuning import Tuning

Prepare = Callable[[HeardSignal, Tuning], Clustering]
Cluster = Callable[[HeardSignal, Clustering, int, int], Floats]  # To Q, with at least and at most so many speakers.


def shared_posteriors(
    signals: Sequence[HeardSignal], prepare: Prepare, cluster: Cluster, fewest: int, most: int
) -> list[Floats]:
    """Return each signal's Q, with `fewest` to `most` speakers in all, but at least one in each.

    Each signal finds its own number. Then the two who are most alike are joined, or the most distinct are parted.
    """
    if len(signals) == 1:
        return [cluster(signals[0], prepare(signals[0], signals[0].rows.tuning), fewest, most)]
    # A channel's speech as a whole stands for its people, since most channels have only one.
    voices = np.array([signal.voice for signal in signals])
    clusterings = [
        prepare(signal, beside_other_channels(signal.rows.tuning, partial(np.delete, voices, index, axis=0)))
        for index, signal in enumerate(signals)
    ]

    @cache
    def exactly(index: int, speakers: int) -> Floats:
        return cluster(signals[index], clusterings[index], speakers, speakers)

    found = [cluster(*each, 1, max(1, most - len(signals) + 1)) for each in zip(signals, clusterings, strict=True)]
    counts = [q.shape[1] for q in found]
    while sum(counts) > max(most, len(signals)):
        index = int(
            np.argmin([clusterings[index].closest(q) if counts[index] > 1 else np.inf for index, q in enumerate(found)])
        )
        counts[index] -= 1
        found[index] = exactly(index, counts[index])
    while sum(counts) < fewest:
        parted = [exactly(index, count + 1) for index, count in enumerate(counts)]
        margins = [
            clusterings[index].closest(q) if q.shape[1] > counts[index] else -np.inf for index, q in enumerate(parted)
        ]
        index = int(np.argmax(margins))
        counts[index], found[index] = counts[index] + 1, parted[index]
    return found
