"""The LCM on a whole recording: a first guess, the loop until it converges, and the number of speakers."""

from dataclasses import dataclass

import numpy as np

from lcm_stream.base.arrays import Flags, Floats
from lcm_stream.engine.context import Context
from lcm_stream.engine.counting.distinction import LEAST_SECONDS, needed_llr, pair_llrs
from lcm_stream.engine.counting.splits import propose_split
from lcm_stream.engine.offline import starts
from lcm_stream.lcm.loop import Lcm, Segments, speaker_statistics
from lcm_stream.models.interface.tuning import Tuning

_MOST_ROUNDS, _ROUNDS_AFTER_A_MERGE = 30, 4
_CONVERGED = 1e-3  # The mean change of Q over two rounds.


@dataclass(frozen=True)
class Clustering:
    context: Context
    tuning: Tuning
    lcm: Lcm
    segments: Segments  # What the loop scores, which for a baseline is not the context's statistics.

    def posteriors(self, init: str, fewest: int, most: int) -> Floats:
        """Return Q, (segment, speaker), with no more than `most` speakers, and `fewest` if so many can be found."""
        labels = starts.cluster_segments(self.context, self.tuning, fewest, most)
        if init == "random":
            q = starts.random_start(len(labels), labels.max() + 1)
        elif init == "hard":
            q = starts.hard_prior(labels)
        else:
            q = starts.soft_prior(labels, self.context.segments().windows)
        q = self._converged(q)
        while q.shape[1] > fewest and (fewer := self._with_closest_merged(q)) is not None:
            q = self.lcm.run(self.segments, fewer, _ROUNDS_AFTER_A_MERGE)
        return self._with_at_least(fewest, q)

    def _converged(self, q: Floats) -> Floats:
        for done in range(0, _MOST_ROUNDS, 2):
            q, before = self.lcm.run(self.segments, q, 2), q
            if done >= 4 and np.abs(q - before).sum(axis=1).mean() < _CONVERGED:
                break
        return q

    def _with_closest_merged(self, q: Floats) -> Floats | None:
        """Return Q with its two closest speakers as one, or None if they are two people."""
        totals, counting = speaker_statistics(self.context.statistics, q), self.tuning.counting
        pairs = pair_llrs(self.context, q, totals, self.tuning)
        if pairs.min() >= needed_llr(counting, len(totals) - 1, totals) + counting.hindsight:
            return None
        gone, kept = divmod(int(pairs.argmin()), len(pairs))
        q[:, kept] += q[:, gone]
        return np.delete(q, gone, axis=1)

    def _with_at_least(self, fewest: int, q: Floats) -> Floats:
        """Return Q with the speakers that the loop has emptied replaced by the best splits of the others."""
        statistics = self.context.statistics
        while fewest > 1 and 0 < (is_heard := self._heard(q)).sum() < fewest:
            q = q[:, is_heard] + 1e-6
            q /= q.sum(axis=1, keepdims=True)
            splits = [propose_split(statistics, share, self.tuning.calibration, least_seconds=1.0) for share in q.T]
            column = int(np.argmax([llr for llr, _ in splits]))
            parted = np.column_stack([q, leaving := splits[column][1]])
            parted[:, column] -= leaving
            enough = [guess for guess in (self._converged(parted), parted) if self._heard(guess).all()]
            if not enough:
                break
            q = enough[0]
        return q

    def _heard(self, q: Floats) -> Flags:
        return np.bincount(q.argmax(axis=1), self.context.statistics[:, -1], q.shape[1]) >= LEAST_SECONDS
