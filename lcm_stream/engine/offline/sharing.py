"""Shares a recording's count of speakers among its channels."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.engine.offline.recording import HeardSignal
from lcm_stream.lcm.distinction import pair_llrs
from lcm_stream.lcm.loop import speaker_statistics

Cluster = Callable[[HeardSignal, int, int], Floats]  # To Q, with at least and at most so many speakers.


def shared_posteriors(signals: Sequence[HeardSignal], cluster: Cluster, fewest: int, most: int) -> list[Floats]:
    """Return each signal's Q, with `fewest` to `most` speakers in all, but at least one in each.

    Each signal finds its own number. Then the two who are most alike are joined, or the most distinct are parted.
    """
    if len(signals) == 1:
        return [cluster(signals[0], fewest, most)]

    @cache
    def exactly(index: int, speakers: int) -> Floats:
        return cluster(signals[index], speakers, speakers)

    def least_llr(index: int, q: Floats) -> float:
        context, tuning = signals[index].context, signals[index].rows.tuning
        return float(pair_llrs(context, q, speaker_statistics(context.statistics, q), tuning).min())

    found = [cluster(signal, 1, max(1, most - len(signals) + 1)) for signal in signals]
    counts = [q.shape[1] for q in found]
    while sum(counts) > max(most, len(signals)):
        index = int(np.argmin([least_llr(index, q) if counts[index] > 1 else np.inf for index, q in enumerate(found)]))
        counts[index] -= 1
        found[index] = exactly(index, counts[index])
    while sum(counts) < fewest:
        parted = [exactly(index, count + 1) for index, count in enumerate(counts)]
        llrs = [least_llr(index, q) if q.shape[1] > counts[index] else -np.inf for index, q in enumerate(parted)]
        index = int(np.argmax(llrs))
        counts[index], found[index] = counts[index] + 1, parted[index]
    return found
