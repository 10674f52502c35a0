"""The latent class model's loop, for every method, on a stream's last seconds or on a whole recording."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.lcm.hmm import forward_backward
from lcm_stream.lcm.windows import score_window

# From segments' windowed statistics and speakers' summed statistics to log scores, (segment, speaker).
Scorer = Callable[[Floats, Floats], Floats]

_LEAST_Q = 0.05  # The update multiplies by the old Q, so a zero would never return.
_WIDEST_SCORE = 30.0


@dataclass(frozen=True)
class Segments:
    statistics: Floats  # (segment, width). The last column is seconds of speech.
    windows: Floats  # (segment, width): the statistics summed over the data window.
    spoken: Floats  # (segment, 1): the share of each segment that is speech.
    switch: Floats  # (segment,): the chance that a segment starts another speaker's turn.


@dataclass(frozen=True)
class Lcm:
    scorers: Sequence[Scorer]  # Used in turn.
    score_window: float
    change_rate: float
    memory: float  # The power of the old Q in the update: 1 in the paper.
    smoothed: bool

    def run(
        self, segments: Segments, q: Floats, rounds: int, settled: Floats | float = 0.0, before: Floats | None = None
    ) -> Floats:
        """Return Q, (segment, speaker), re-estimated.

        `settled` is the speakers' statistics from elsewhere, (speaker, width). `before` is the preceding row of Q.
        """
        if q.shape[1] < 2 or not len(q):
            return np.ones_like(q)
        for number in range(rounds):
            speakers = speaker_statistics(segments.statistics, q) + settled
            scores = self.scorers[number % len(self.scorers)](segments.windows, speakers)
            q = self._update(segments, q, scores, np.ones(q.shape[1]) if before is None else before)
        return q

    def _update(self, segments: Segments, q: Floats, scores: Floats, before: Floats) -> Floats:
        # A segment has a say in proportion to its speech; silence leaves the question to its neighbours.
        spoken = segments.spoken
        scores = scores * spoken
        chances = np.exp(np.maximum(scores - np.maximum.reduce(scores, axis=1, keepdims=True), -_WIDEST_SCORE))
        if self.score_window:
            chances /= chances.sum(axis=1, keepdims=True)
            chances = score_window(chances * (spoken + 1e-3), self.score_window, self.change_rate) ** spoken
        if self.memory:
            chances = chances * (q + _LEAST_Q) ** (self.memory * spoken)
        if self.score_window or self.memory:
            chances /= chances.max(axis=1, keepdims=True)
        if self.smoothed:
            return forward_backward(chances, segments.switch, before + 1e-4).astype(np.float32)
        return _hold_through_silence(chances / chances.sum(axis=1, keepdims=True), spoken[:, 0])


def speaker_statistics(statistics: Floats, q: Floats) -> Floats:
    """Return (speaker, width) from statistics, (segment, width), and Q, (segment, speaker)."""
    return q.T @ statistics


def _hold_through_silence(q: Floats, spoken: Floats) -> Floats:
    latest_spoken = np.maximum.accumulate(np.where(spoken > 0.05, np.arange(len(q)), 0))
    return q[latest_spoken].astype(np.float32)
