"""How far a recording's speakers are from each other, and how far their speech strays.

Each estimate begins at a prior, and follows the recording more as it grows. All are (speaker, speaker).
"""

from typing import NamedTuple

import numpy as np

from lcm_stream.base.arrays import Floats, Integers

_PIECE_SECONDS = 2.0
_NOISE = 1.1  # The variance of one second's embedding, over a usual squared distance between people.
# The variance of a piece along one line, and the seconds of speech that this prior is worth to the whole recording.
_USUAL_WITHIN, _WITHIN_PRIOR = 0.015, 10.0
_PAIR_PRIOR = 8.0  # Seconds that the recording's estimate is worth to a pair of its speakers.
_DRIFT = 0.015  # Added to that variance, since even a steady voice changes with mood and noise.
_USUAL_BETWEEN, _BETWEEN_PRIOR = 0.45, 0.15  # The squared distance to a neighbour, and its worth in neighbours.
_WHOLE_NEIGHBOUR = 10.0  # Seconds of speech.
_NEARNESS = 3  # The power of the mean over neighbours, by which the nearest count most.
_FLOOR = 0.01


class Distances(NamedTuple):
    products: Floats  # Of the speakers' means,
    squares: Floats  # and the squared distances between them.


class Pieces:
    """The turns, cut into pieces of at most about two seconds of speech."""

    def __init__(self, owners: Integers, seconds: Floats, speakers: int) -> None:
        numbers = (np.cumsum(seconds) * (1 / _PIECE_SECONDS)).astype(int) * speakers + owners
        self.starts = np.concatenate([[0], np.flatnonzero(numbers[1:] != numbers[:-1]) + 1])
        self.owners, self.seconds = owners[self.starts], np.add.reduceat(seconds, self.starts) + 1e-4
        self.weights = np.eye(speakers, dtype=np.float32)[self.owners] * self.seconds[:, None]  # (piece, speaker)


def distances(means: Floats) -> Distances:
    products = means @ means.T
    own = products.diagonal()
    return Distances(products, np.maximum(own[:, None] + own - 2 * products, 0) + 1e-3)


def log_distances(apart: Distances, seconds: Floats) -> Floats:
    """Return the log squared distances, less what short speech adds to them."""
    noise = _NOISE / (seconds + 1)
    return np.log(apart.squares / (1 + noise[:, None] + noise) + _FLOOR)


def log_angles(apart: Distances) -> Floats:
    """Return the log squared distances between the directions of the speakers' means."""
    own = apart.products.diagonal()
    return np.log(np.maximum(2 - 2 * apart.products / np.sqrt(own[:, None] * own + 1e-9), 0) + 2 * _FLOOR)


def log_within(rows: Floats, pieces: Pieces, means: Floats, apart: Distances) -> Floats:
    """Return the log variance of two speakers' pieces, along the line from one's mean to the other's."""
    # Each piece's offset from its owner's mean, times every mean; and then times the lines from its owner's.
    offsets = np.add.reduceat(rows @ means.T, pieces.starts) / pieces.seconds[:, None] - apart.products[pieces.owners]
    along = offsets - offsets[np.arange(len(offsets)), pieces.owners, None]
    scatter = pieces.weights.T @ (along * along) / apart.squares  # (whose pieces, towards whom)
    seconds = np.add.reduce(pieces.weights)
    everyones = float(scatter.sum()) / max(len(seconds) - 1, 1)
    recordings = (everyones + _WITHIN_PRIOR * _USUAL_WITHIN) / (float(seconds.sum()) + _WITHIN_PRIOR)
    pairs = (scatter + scatter.T + _PAIR_PRIOR * recordings) / (seconds[:, None] + seconds + _PAIR_PRIOR)
    return np.log(pairs + _DRIFT)


def log_between(squares: Floats, seconds: Floats) -> Floats:
    """Return the log squared distance from whichever of two speakers has said less to the others who are nearby."""
    weights = np.minimum(seconds * (1 / _WHOLE_NEIGHBOUR), 1) * (1 - np.eye(len(seconds)))  # (speaker, neighbour)
    nearness = weights * (squares + _FLOOR) ** -_NEARNESS
    # Each speaker's sums over all the neighbours but one, who is the other of the pair.
    sums, counts = (np.add.reduce(each, axis=1, keepdims=True) - each for each in (nearness, weights))
    own = np.log((sums + _BETWEEN_PRIOR * _USUAL_BETWEEN**-_NEARNESS) / (counts + _BETWEEN_PRIOR)) * (-1 / _NEARNESS)
    return _of_the_lesser(own, seconds)


def towards_others(squares: Floats, seconds: Floats) -> Floats:
    """Return the greatest cosine between the lines to the lesser speaker and to a third, as seen from the greater.

    People differ along a few lines in any one recording, and what else moves a voice seldom follows those.
    """
    # By the law of cosines: (lesser, greater, third).
    cosines = (squares[:, :, None] + squares - squares[:, None, :]) / (2 * np.sqrt(squares[:, :, None] * squares))
    is_other = 1 - np.eye(len(seconds))
    weights = np.minimum(seconds * (2 / _WHOLE_NEIGHBOUR), 1) * is_other * is_other[:, None, :]
    return _of_the_lesser(np.maximum.reduce(weights * cosines, axis=2), seconds)


def _of_the_lesser(values: Floats, seconds: Floats) -> Floats:
    """Return for every two speakers the value in the row of whichever has said less, and the other's column."""
    chosen = values * (np.sign(seconds - seconds[:, None]) + 1)
    return (chosen + chosen.T) / 2
