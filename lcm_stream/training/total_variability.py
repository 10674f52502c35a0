"""Training the total-variability matrix by EM."""

from dataclasses import dataclass

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.models.ivector.eigenvoices import Eigenvoices
from lcm_stream.models.ivector.ubm import Ubm
from lcm_stream.training.shards import WINDOW_FRAMES, Shard

_WINDOWS_A_SAMPLE = 8  # A sample is up to 10 s of one take.
_BATCH = 64


@dataclass
class Expectations:
    """The E step's sums, which add up over shards."""

    samples: int
    moments: Floats  # Of the i-vectors, (rank, rank).
    by_component: Floats  # The same, weighted by each component's count.
    cross: Floats  # Of first-order sums with i-vectors.

    def __add__(self, other: "Expectations") -> "Expectations":
        return Expectations(
            *(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True))
        )


def window_statistics(ubm: Ubm, windows: Floats) -> tuple[Floats, Floats]:
    parts = [
        ubm.statistics(part.reshape(-1, part.shape[2]), np.ones((len(part), WINDOW_FRAMES), np.float32))
        for part in np.array_split(windows, len(windows) // _BATCH + 1)
    ]
    return np.concatenate([counts for counts, _ in parts]), np.concatenate([sums for _, sums in parts])


def expect(ubm: Ubm, matrix: Floats, shards: list[Shard]) -> Expectations:
    voices = Eigenvoices(matrix, len(ubm.weights))
    total = Expectations(0, np.zeros((voices.rank,) * 2), np.zeros_like(voices.grams), np.zeros_like(matrix))
    for shard in shards:
        _, firsts, takes = np.unique(shard.takes, return_index=True, return_inverse=True)
        starts = np.flatnonzero((np.arange(len(takes)) - firsts[takes]) % _WINDOWS_A_SAMPLE == 0)
        windows, edges = shard.windows(), [*starts, len(takes)]
        for first in range(0, len(starts), _BATCH):
            batch = starts[first : first + _BATCH]
            each = window_statistics(ubm, windows[batch[0] : edges[first + len(batch)]])
            counts, sums = (np.add.reduceat(rows, batch - batch[0]) for rows in each)
            means, moments = voices.posterior(counts, sums @ matrix)
            moments += means[:, :, None] * means[:, None]
            total += Expectations(
                len(batch), moments.sum(axis=0), counts.T @ moments.reshape(len(batch), -1), sums.T @ means
            )
    return total


def maximise(sums: Expectations) -> Floats:
    """Take the M step of EM.

    With the minimum-divergence step, which keeps the i-vectors' prior standard and speeds EM up.
    """
    rank = len(sums.moments)
    by_component = sums.by_component.reshape(-1, rank, rank) + 1e-3 * np.eye(rank, dtype=np.float32)
    blocks = np.linalg.solve(by_component, sums.cross.reshape(len(by_component), -1, rank).transpose(0, 2, 1))
    matrix = blocks.transpose(0, 2, 1).reshape(-1, rank) @ np.linalg.cholesky(sums.moments / sums.samples)
    return matrix.astype(np.float32)
