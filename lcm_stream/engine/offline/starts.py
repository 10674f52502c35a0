"""The first Q of a whole recording: from Ward's clusters; or, as in the paper, random or from PLDA-AHC."""

import numpy as np

from lcm_stream.base.arrays import Floats, Integers
from lcm_stream.engine.context import Context
from lcm_stream.engine.offline.ahc import agglomerate, summed
from lcm_stream.lcm.plda import mean_vectors
from lcm_stream.models.interface.tuning import Tuning

STARTS = ("auto", "random", "hard", "soft")
HARD_Q, SOFT_K = 0.7, 10
_EVENNESS = 50.0  # A random Q is nearly even, or multiplying by it would keep its noise for many rounds.
_SURELY_ONE = 0.5  # The LLR up to which clustering merges. The loop's speakers are then merged further.
_PIECE_SECONDS = 1.5
_BREAKING_PAUSE = 3  # Segments of silence that end a piece early.


def cluster_segments(context: Context, tuning: Tuning, fewest: int, most: int) -> Integers:
    """A cluster's number for each segment."""
    pieces = _pieces(context.statistics[:, -1].tolist())
    statistics = summed(context.statistics, pieces)
    return agglomerate(statistics, tuning.calibration.llr, _SURELY_ONE, fewest, most)[pieces]


def ward_start(context: Context, clusters: int) -> Floats:
    """Return a Q of about so many clusters. Ward's linkage has no threshold, so it also parts people who are alike."""
    pieces = _pieces(context.statistics[:, -1].tolist())
    statistics = summed(context.statistics, pieces)
    seconds, vectors = statistics[:, -1:], mean_vectors(statistics) - mean_vectors(np.add.reduce(statistics))
    vectors /= (np.vecdot(vectors, vectors)[:, None] + 1e-9) ** 0.25  # Or each odd sound would get a cluster.
    labels = agglomerate(np.hstack([vectors * seconds, seconds]), _ward_distances, np.inf, clusters, clusters)
    return np.eye(labels.max() + 1, dtype=np.float32)[labels[pieces]]


def random_start(segments: int, speakers: int) -> Floats:
    return np.random.default_rng(0).dirichlet(np.full(speakers, _EVENNESS), segments).astype(np.float32)


def hard_prior(labels: Integers) -> Floats:
    return _spread(labels, np.full(len(labels), HARD_Q))


def soft_prior(labels: Integers, windows: Floats) -> Floats:
    """Return the first Q, (segment, speaker).

    It falls from 1 at a cluster's centre to 0.5 at its farthest segment. A cluster of one is all centre.
    """
    vectors, spoken = mean_vectors(windows), windows[:, -1] > 0
    centres = mean_vectors(summed(np.column_stack([vectors, spoken]), labels))
    distances = np.linalg.norm(vectors - centres[labels], axis=1) * spoken
    farthest = np.full(len(centres), 1e-3)
    np.maximum.at(farthest, labels, distances)
    nearness = np.exp(-((distances / farthest[labels]) ** SOFT_K))
    return _spread(labels, 0.5 * ((nearness - np.exp(-1)) / (1 - np.exp(-1)) + 1))


def _ward_distances(one: Floats, others: Floats) -> Floats:
    apart = mean_vectors(others) - mean_vectors(one)
    return np.vecdot(apart, apart) * one[-1] * others[:, -1] / (one[-1] + others[:, -1] + 1e-6)


def _spread(labels: Integers, own: Floats) -> Floats:
    speakers = labels.max() + 1
    if speakers == 1:
        return np.ones((len(labels), 1), np.float32)
    return np.where(labels[:, None] == np.arange(speakers), own[:, None], (1 - own[:, None]) / (speakers - 1)).astype(
        "f4"
    )


def _pieces(seconds: list[float]) -> Integers:
    pieces, piece, filled, silent = [], 0, 0.0, 0
    for spoken in seconds:
        if spoken > 0.05 and (filled >= _PIECE_SECONDS or (silent >= _BREAKING_PAUSE and filled >= _PIECE_SECONDS / 3)):
            piece, filled = piece + 1, 0.0
        silent = 0 if spoken > 0.05 else silent + 1
        filled += spoken
        pieces.append(piece)
    return np.array(pieces)
