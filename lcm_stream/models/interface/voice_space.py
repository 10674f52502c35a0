"""Where a speaker is compared with a voice that was enrolled from another recording."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lcm_stream.base.arrays import Floats, without

_NOISE = 0.64  # The variance that is not voice in the embedding of one second.
_LEAST_SIGNAL = 0.6  # The share of a short stretch's embedding that is taken to be voice, at the least.
_NEAREST = 20  # Of the cohort: the strangers who could be mistaken for someone.


class PreparedTakes(NamedTuple):
    vectors: Floats
    commonness: Floats

    def similarity(self, other: "PreparedTakes") -> Floats:
        return self.vectors @ other.vectors.T - (self.commonness[:, None] + other.commonness) / 2


@dataclass(frozen=True, kw_only=True)
class VoiceSpace:
    fingerprint: str  # Voices carry it.
    columns: slice  # Of a row of statistics: those that hold this kind of embedding,
    weight: float = 1.0  # multiplied by this.
    threshold: float  # The similarity from which a speaker is taken to be an enrolled voice.
    whitening: Floats | None = None  # (dimension, dimension): discounts how a voice varies from room to room.
    cohort: Floats | None = None  # (stranger, dimension): unit vectors, after the whitening.
    usual_likeness: float = 0.0  # How like their nearest strangers people usually are.
    band_shift: Floats | None = None  # How a telephone's band moves the embedding. Comparisons leave that out.

    @property
    def dimensions(self) -> int:
        return self.columns.stop - (self.columns.start or 0)

    def fitted(self, takes: Floats) -> Floats:
        """Return stored takes without any columns between the embedding and the seconds."""
        return np.concatenate([takes[:, : self.dimensions], takes[:, -1:]], axis=1)

    def take(self, statistics: Floats) -> Floats:
        """Return what a voice keeps of a model's statistics: this space's columns, and the seconds."""
        return np.concatenate([statistics[..., self.columns] / self.weight, statistics[..., -1:]], axis=-1)

    def similarity(self, first: Floats, second: Floats) -> Floats:
        """Return the cosine between every two takes, less what each has in common with any stranger of their kind."""
        return self.prepared(first).similarity(self.prepared(second))

    def prepared(self, takes: Floats) -> PreparedTakes:
        """Return takes in the form in which they are compared, for those that are compared often."""
        vectors = self._scaled(takes)
        return PreparedTakes(vectors, self._commonness(vectors))

    def unit_vectors(self, takes: Floats) -> Floats:
        vectors = takes[:, :-1] if self.whitening is None else takes[:, :-1] @ self.whitening
        return vectors / np.sqrt(np.vecdot(vectors, vectors) + 1e-12)[:, None]

    def common_direction(self) -> Floats | None:
        """Return the unit vector towards the cohort's mean, if there is a cohort."""
        if self.cohort is None:
            return None
        centre = self.cohort.mean(axis=0, dtype=np.float32)
        return centre / np.linalg.norm(centre)

    def _scaled(self, takes: Floats) -> Floats:
        """Return unit vectors, lengthened to make up for the noise that short speech adds."""
        if self.band_shift is not None:
            takes = without(takes, np.append(self.band_shift / np.linalg.norm(self.band_shift), np.float32(0)))
        seconds = takes[:, -1]
        noise = _NOISE / (seconds + 1) * seconds**2 / (np.vecdot(takes[:, :-1], takes[:, :-1]) + 1e-12)
        return self.unit_vectors(takes) / np.sqrt(np.maximum(1 - noise, _LEAST_SIGNAL))[:, None]

    def _commonness(self, vectors: Floats) -> Floats:
        if self.cohort is None:
            return np.zeros(len(vectors), np.float32)
        return nearest_likeness(vectors @ self.cohort.T) - self.usual_likeness


def nearest_likeness(similarities: Floats) -> Floats:
    """Return the mean of each row's highest similarities."""
    return np.partition(similarities, -_NEAREST, axis=1)[:, -_NEAREST:].mean(axis=1)
