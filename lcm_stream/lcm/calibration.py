"""The calibrated decision on whether two stretches of speech are one person's or two people's."""

from dataclasses import dataclass

import numpy as np

from lcm_stream.base.arrays import Floats, Integers

_LARGEST_CHANGE = 15.0  # Decibels, beyond which a change of sound does no further harm.


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """A two-covariance PLDA on length-normalised embeddings. Its variances are summed over the dimensions.

    The constants are fitted by logistic regression, on pairs of stretches from within one recording.
    """

    within: float  # The variance of a stretch around its speaker is this over (its seconds + `context`),
    context: float
    drift: float  # plus this, which no length of speech takes away: mood, seat, subject.
    between: float  # The variance of a session's speakers.
    freedom: float  # How many independent dimensions the embeddings behave as having.
    level_drift: float  # What is added to the drift by the largest difference in level,
    noise_drift: float  # and in noise.
    dimensions: int | None = None  # Only the first so many say who is who.

    def llr(self, first: Floats, second: Floats) -> Floats:
        """Return the log likelihood ratio of two speakers against one, for statistics that broadcast together."""
        cosines = np.vecdot(self.unit_vectors(first), self.unit_vectors(second))
        return self.llr_of_cosines(cosines, first[..., -1], second[..., -1])

    def llr_matrix(self, statistics: Floats, sounds: Floats | None = None) -> Floats:
        """Return `llr` for every two rows, (row, row). `sounds` has each row's level and noise in dB, (row, 2)."""
        vectors, seconds = self.unit_vectors(statistics), statistics[:, -1]
        changes = None if sounds is None else sounds[:, None] - sounds
        return self.llr_of_cosines(vectors @ vectors.T, seconds[:, None], seconds, changes)

    def llr_of_cosines(self, cosines: Floats, first: Floats, second: Floats, changes: Floats | None = None) -> Floats:
        """`first` and `second` are seconds, and `changes` the differences in level and in noise, (..., 2)."""
        same = self.within / (first + self.context) + self.within / (second + self.context) + 2 * self.drift
        if changes is not None:
            same = same + np.minimum(np.abs(changes) / _LARGEST_CHANGE, 1) ** 2 @ [self.level_drift, self.noise_drift]
        excess = 2 * self.between / same
        return ((2 - 2 * cosines) * excess / (same + 2 * self.between) - np.log1p(excess)) * (self.freedom / 2)

    def unit_vectors(self, statistics: Floats) -> Floats:
        vectors = statistics[..., : self.dimensions or -1]
        return vectors / np.sqrt(np.vecdot(vectors, vectors) + 1e-12)[..., None]

    def handover_llrs(self, statistics: Floats, owners: Integers, totals: Floats) -> Floats | float:
        """Return what is added to `llr_matrix(totals)` by how the segments' owners follow each other."""
        return 0.0
