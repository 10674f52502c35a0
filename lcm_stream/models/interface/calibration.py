"""The PLDA's calibrated judgement of whether two stretches of speech are one person's or two people's."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from lcm_stream.base.arrays import Floats, Integers, without

_LARGEST_CHANGE = 15.0  # Decibels, beyond which a change of sound does no further harm.
_SAME_TIMBRE = 0.2  # Of the usual distance. People in one place can sound alike, so nearer still says little more.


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
    # The log of the squared distance between two timbres, over this many times the variance of one person's embeddings,
    timbre_spread: float = 1.0
    timbre_weight: float = 0.0  # is added to the LLR with this weight.
    dimensions: int | None = None  # The embedding is the first so many columns.
    timbre_columns: slice | None = None
    # What else tells voices apart within one recording, for counting them: the timbre, or a second embedding.
    sound_columns: slice | None = None
    common: Floats | None = field(default=None, compare=False)  # A unit vector that all voices share, to leave out.
    # How a telephone's band moves the `voice_vectors` and the `sound_vectors`, as unit vectors.
    band_directions: tuple[Floats, Floats] | None = field(default=None, compare=False)

    def with_band_shift(self, shift: Floats | None) -> Self:
        """Return a copy that knows how a telephone's band moves a row of statistics, unless that is None."""
        if shift is None:
            return self
        voice, sound = self.unit_vectors(shift), self.sound_vectors(shift)
        return replace(self, band_directions=(voice, sound / np.linalg.norm(sound)))

    def llr(self, first: Floats, second: Floats) -> Floats:
        """Return the log likelihood ratio of two speakers against one, for statistics that broadcast together."""
        cosines = np.vecdot(self.unit_vectors(first), self.unit_vectors(second))
        timbres = self.timbre_distances(first, second)
        return self.llr_of_cosines(cosines, first[..., -1], second[..., -1], None, timbres)

    def llr_matrix(self, statistics: Floats, sounds: Floats | None = None) -> Floats:
        """Return `llr` for every two rows, (row, row). `sounds` has each row's level and noise in dB, (row, 2)."""
        vectors, seconds = self.unit_vectors(statistics), statistics[:, -1]
        timbres = self.timbre_distances(statistics[:, None], statistics)
        changes = None if sounds is None else sounds[:, None] - sounds
        llrs = self.llr_of_cosines(vectors @ vectors.T, seconds[:, None], seconds, changes, timbres)
        return llrs + self.channel_llrs(statistics)

    def llr_of_cosines(
        self,
        cosines: Floats,
        first: Floats,
        second: Floats,
        changes: Floats | None = None,
        timbres: Floats | None = None,
    ) -> Floats:
        """Return the LLR of two speakers against one, in the shape of `cosines`.

        `first` and `second` are seconds, `changes` the differences in level and in noise, (..., 2), and `timbres` what
        `timbre_distances` gives.
        """
        same = self.within / (first + self.context) + self.within / (second + self.context) + 2 * self.drift
        if changes is not None:
            same = same + np.minimum(np.abs(changes) / _LARGEST_CHANGE, 1) ** 2 @ [self.level_drift, self.noise_drift]
        excess = 2 * self.between / same
        llrs = ((2 - 2 * cosines) * excess / (same + 2 * self.between) - np.log1p(excess)) * (self.freedom / 2)
        if timbres is None or not self.timbre_columns:
            return llrs
        return llrs + self.timbre_weight * np.log(timbres / (self.timbre_spread * same) + _SAME_TIMBRE)

    def timbre_distances(self, first: Floats, second: Floats) -> Floats | None:
        """Return the squared distances between mean timbres, or None if the model has no timbre."""
        if not (columns := self.timbre_columns):
            return None
        apart = first[..., columns] / (first[..., -1:] + 1e-3) - second[..., columns] / (second[..., -1:] + 1e-3)
        return np.vecdot(apart, apart)

    def voice_vectors(self, statistics: Floats) -> Floats:
        """Return the columns that hold the embedding, without the direction that all voices share."""
        vectors = statistics[..., : self.dimensions or -1]
        return vectors if self.common is None else without(vectors, self.common)

    def sound_vectors(self, statistics: Floats) -> Floats:
        return statistics[..., self.sound_columns or slice(self.dimensions or -1)]

    def without_band(self, statistics: Floats) -> tuple[Floats, Floats]:
        """Return both kinds of vector without a telephone band's direction, or a headset would make someone new."""
        voices, sounds = self.voice_vectors(statistics), self.sound_vectors(statistics)
        if self.band_directions is None:
            return voices, sounds
        return without(voices, self.band_directions[0]), without(sounds, self.band_directions[1])

    def unit_vectors(self, statistics: Floats) -> Floats:
        vectors = self.voice_vectors(statistics)
        return vectors / np.sqrt(np.vecdot(vectors, vectors) + 1e-12)[..., None]

    def channel_llrs(self, totals: Floats) -> Floats | float:
        """Return what several microphones or channels add to the LLR of every two speakers."""
        return 0.0

    def handover_llrs(self, statistics: Floats, owners: Integers, totals: Floats) -> Floats | float:
        """Return what is added to `llr_matrix(totals)` by how the segments' owners follow each other."""
        return 0.0
