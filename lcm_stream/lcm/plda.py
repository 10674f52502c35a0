"""The two-covariance PLDA model, in the space where both covariances are multiples of the identity."""

from dataclasses import dataclass

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SEGMENT_SECONDS

_NO_SPEECH = 1e-3  # Seconds, to keep divisions finite.


def mean_vectors(statistics: Floats) -> Floats:
    """The i-vectors of summed statistics, whose last column is their seconds."""
    return statistics[..., :-1] / np.maximum(statistics[..., -1:], _NO_SPEECH)


@dataclass(frozen=True)
class Plda:
    """Variances are summed over the dimensions, for vectors whose length is about 1."""

    within: float  # Of a vector from one second of speech, around its speaker's; it falls as 1 / seconds.
    drift: float  # What is left of that however long someone speaks: mood, seat, subject.
    between: float  # Of speakers around their session's centre.
    freedom: float  # How many independent dimensions the vectors behave as having.
    least_seconds: float  # Even a moment of speech is known as well as this much, since windows reach beyond it.
    # The last so many dimensions are measured anew in each segment, and so count this many times in its score.
    fresh_dimensions: int = 0
    fresh_weight: float = 1.0

    def evidence(self, first: Floats, second: Floats) -> Floats:
        """The log likelihood ratio for two speakers against one, given two sums of statistics.

        It uses only the difference of their vectors, so whatever the room and the microphone add cancels.
        """
        difference = mean_vectors(first) - mean_vectors(second)
        return self._ratio(np.vecdot(difference, difference), first[..., -1], second[..., -1])

    def evidence_between(self, first: Floats, second: Floats) -> Floats:
        """`evidence` for every row of `first` with every row of `second`."""
        a, b = mean_vectors(first), mean_vectors(second)
        distance = np.vecdot(a, a)[:, None] + np.vecdot(b, b) - 2 * a @ b.T
        return self._ratio(distance, first[:, -1:], second[:, -1])

    def _ratio(self, distance: Floats, first: Floats, second: Floats) -> Floats:
        same = self.within / (first + self.least_seconds) + self.within / (second + self.least_seconds) + 2 * self.drift
        excess = 2 * self.between / same
        return (distance * excess / (same + 2 * self.between) - np.log1p(excess)) * (self.freedom / 2)

    def scores(self, windows: Floats, speakers: Floats) -> Floats:
        """The expected log likelihood of a segment's vector under each speaker's posterior, less a constant.

        The speakers' prior is centred on the session, not on the training data.
        """
        seconds = np.maximum(speakers[:, -1], _NO_SPEECH)
        trust = seconds / (seconds + self.within / self.between)
        # Each posterior mean is `trust` of the speaker's own mean, and the rest the session's centre.
        own, doubt = speakers[:, :-1] * (trust / seconds)[:, None], 1 - trust
        posterior = own + (doubt / np.add.reduce(trust))[:, None] * np.add.reduce(own)
        weighted = posterior
        if fresh := self.fresh_dimensions:
            weighted = np.hstack([posterior[:, :-fresh], self.fresh_weight * posterior[:, -fresh:]])
        offsets = np.vecdot(weighted, posterior) + doubt * self.between
        products = windows[:, :-1] @ weighted.T / np.maximum(windows[:, -1:], _NO_SPEECH)
        return (products - 0.5 * offsets) * (self.freedom * SEGMENT_SECONDS / self.within)
