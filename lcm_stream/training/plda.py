"""Training the PLDA: the transform after which speakers vary the most, and each one's vectors vary evenly."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from lcm_stream.base.arrays import Floats, Integers
from lcm_stream.models.ivector.extractor import Extractor
from lcm_stream.training.shards import WINDOW_FRAMES, Shard

_MOST_WEIGHT = 12  # Windows: no voice counts for more.


@dataclass
class Scatter:
    """Sums that add up over shards."""

    weight: float
    total: Floats
    squares: Floats  # Of the voices' means.
    within: Floats  # Half around each take's mean, and half around each voice's over all its scenes.
    freedom: float

    def __add__(self, other: "Scatter") -> "Scatter":
        return Scatter(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)))


def window_vectors(extractor: Extractor, windows: Floats) -> Floats:
    weights = np.full((128, WINDOW_FRAMES), 1 / WINDOW_FRAMES, np.float32)
    parts = (windows[start : start + 128] for start in range(0, len(windows), 128))
    return np.concatenate([extractor.statistics(p.reshape(-1, p.shape[2]), weights[: len(p)])[:, :-1] for p in parts])


def scatter(extractor: Extractor, shards: list[Shard]) -> Scatter:
    parts = [_scatter(window_vectors(extractor, shard.windows()).astype(np.float64), shard) for shard in shards]
    return sum(parts[1:], parts[0])


def fold_plda(extractor: Extractor, sums: Scatter, rank: int) -> Extractor:
    """An extractor whose vectors are centred, and in the PLDA's first `rank` dimensions."""
    centre = sums.total / sums.weight
    within = sums.within / max(sums.freedom, 1)
    within += 1e-4 * np.diag(within.diagonal()) + 1e-12 * np.eye(len(within))
    transform = eigh(sums.squares / sums.weight - np.outer(centre, centre), within)[1][:, ::-1][:, :rank]
    # The counts add up to the seconds, so their rows can carry the centre.
    blocks = extractor.projection.reshape(len(extractor.alignment), -1, len(centre)).astype(np.float64)
    blocks[:, -1] -= centre
    return Extractor(extractor.alignment, (blocks.reshape(-1, len(centre)) @ transform).astype(np.float32))


def _scatter(vectors: Floats, shard: Shard) -> Scatter:
    means, counts, around_voice = grouped(vectors, shard.voices)
    _, takes, around_take = grouped(vectors, shard.takes)
    weights = np.minimum(counts, _MOST_WEIGHT)
    within = around_voice.T @ around_voice + around_take.T @ around_take
    freedom = 2 * len(vectors) - len(counts) - len(takes)
    return Scatter(weights.sum(), weights @ means, (means.T * weights) @ means, within, freedom)


def grouped(vectors: Floats, labels: Integers) -> tuple[Floats, Integers, Floats]:
    """Each group's mean and size, and each vector less its group's mean."""
    _, groups, counts = np.unique(labels, return_inverse=True, return_counts=True)
    means = (groups == np.arange(len(counts))[:, None]) @ vectors / counts[:, None]
    return means, counts, vectors - means[groups]
