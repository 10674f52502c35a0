"""The LCM on a whole recording: a first guess, the loop until it converges, and the number of speakers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lcm_stream.base.arrays import Flags, Floats
from lcm_stream.engine.context import Context
from lcm_stream.engine.counting.evidence import LEAST_SECONDS, pair_odds
from lcm_stream.engine.counting.splits import two_sides
from lcm_stream.engine.offline import starts
from lcm_stream.lcm.loop import Lcm, Segments, speaker_statistics
from lcm_stream.models.interface.tuning import Tuning

_MOST_ROUNDS, _FIRST_ROUNDS = 30, 3
_CONVERGED = 1e-3  # The mean change of Q over two rounds.
_CLUSTERS_A_ROOT_SECOND, _MOST_CLUSTERS = 1.4, 32  # To begin with.
_CROWDED = 0.7  # If this share of the clusters are people, some may hold two, so it begins again with twice as many.
_LEAST_PART = 1.0  # Seconds.


@dataclass(frozen=True)
class Clustering:
    context: Context
    tuning: Tuning
    lcm: Lcm
    segments: Segments  # What the loop scores, which for a baseline is not the context's statistics.

    def posteriors(self, init: str, fewest: int, most: int) -> Floats:
        """Return Q, (segment, speaker), with no more than `most` speakers, and `fewest` if so many can be found."""
        if init != "auto":
            return self._with_at_least(fewest, self._merged(self._papers_start(init, fewest, most), fewest, most))
        clusters = max(self.usual_clusters(), math.ceil(fewest / _CROWDED))
        q = self._merged(self.ward_start(clusters), fewest, most)
        if max(fewest, _CROWDED * clusters) < q.shape[1] < most:
            q = self._merged(self.ward_start(min(2 * clusters, most + _MOST_CLUSTERS // 2)), fewest, most)
        return self._with_at_least(fewest, q)

    def usual_clusters(self) -> int:
        seconds = float(self.context.statistics[:, -1].sum())
        return min(max(int(_CLUSTERS_A_ROOT_SECOND * math.sqrt(seconds)), 2), _MOST_CLUSTERS)

    def ward_start(self, clusters: int) -> Floats:
        return self.lcm.run(self.segments, starts.ward_start(self.context, clusters), _FIRST_ROUNDS)

    def mergers(self, q: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Yield Q and its speakers' `margins`, with the closest two merged each time, until there is one."""
        while True:
            yield q, (margins := self.margins(q))
            if q.shape[1] == 1:
                return
            gone, kept = divmod(int(margins.argmin()), len(margins))
            q = q.copy()
            q[:, kept] += q[:, gone]
            q = self.lcm.run(self.segments, np.delete(q, gone, axis=1), self._rounds_after_a_merge())

    def margins(self, q: Floats) -> Floats:
        """Return by how much every two speakers pass for two people, in log odds: (speaker, speaker)."""
        counting, totals = self.tuning.counting, speaker_statistics(self.context.statistics, q)
        return pair_odds(self.context, q, totals, self.tuning) - (counting.needed + counting.hindsight)

    def closest(self, q: Floats) -> float:
        """Return the least of the margins, for comparing one channel's speakers with another's."""
        return float(self.margins(q).min())

    def _rounds_after_a_merge(self) -> int:
        return len(self.lcm.scorers)

    def _merged(self, q: Floats, fewest: int, most: int) -> Floats:
        return next(
            fewer
            for fewer, margins in self.mergers(q)
            if len(margins) <= fewest or (len(margins) <= most and margins.min() >= 0)
        )

    def _papers_start(self, init: str, fewest: int, most: int) -> Floats:
        labels = starts.cluster_segments(self.context, self.tuning, fewest, most)
        if init == "random":
            return self._converged(starts.random_start(len(labels), labels.max() + 1))
        if init == "hard":
            return self._converged(starts.hard_prior(labels))
        return self._converged(starts.soft_prior(labels, self.context.segments().windows))

    def _converged(self, q: Floats) -> Floats:
        for done in range(0, _MOST_ROUNDS, 2):
            q, before = self.lcm.run(self.segments, q, 2), q
            if done >= 4 and np.abs(q - before).sum(axis=1).mean() < _CONVERGED:
                break
        return q

    def _with_at_least(self, fewest: int, q: Floats) -> Floats:
        """Return Q with the speakers that the loop has emptied replaced by the best splits of the others."""
        while fewest > 1 and 0 < (is_heard := self._heard(q)).sum() < fewest:
            q = q[:, is_heard] + 1e-6
            q /= q.sum(axis=1, keepdims=True)
            splits = [self._split(share) for share in q.T]
            column = int(np.argmax([llr for llr, _ in splits]))
            parted = np.column_stack([q, leaving := splits[column][1]])
            parted[:, column] -= leaving
            enough = [guess for guess in (self._converged(parted), parted) if self._heard(guess).all()]
            if not enough:
                break
            q = enough[0]
        return q

    def _split(self, share: Floats) -> tuple[float, Floats]:
        """Return the PLDA's LLR for parting a speaker, whose column of Q is `share`, and the share that would leave."""
        leaving, own = np.zeros_like(share), np.flatnonzero(share > 0.3)
        rows = self.context.statistics[own] * share[own, None]
        if np.add.reduce(rows[:, -1]) < 2 * _LEAST_PART:
            return -np.inf, leaving
        side = two_sides(rows)
        part, total = side @ rows, np.ones_like(side) @ rows
        if min(part[-1], total[-1] - part[-1]) < _LEAST_PART:
            return -np.inf, leaving
        leaving[own] = share[own] * side
        return float(self.tuning.calibration.llr(part, total - part)), leaving

    def _heard(self, q: Floats) -> Flags:
        return np.bincount(q.argmax(axis=1), self.context.statistics[:, -1], q.shape[1]) >= LEAST_SECONDS
