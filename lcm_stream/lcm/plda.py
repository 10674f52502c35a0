"""PLDA scores of segments, in the space where both of its covariances are multiples of the identity."""

import numpy as np

from lcm_stream.base.arrays import Floats

_NO_SPEECH = 1e-3  # Seconds, to keep divisions finite.
# Every model scales its embeddings so that these variances, summed over the dimensions, roughly hold.
WITHIN = 0.9  # Of the embedding of one second of speech, around its speaker's.
BETWEEN = 0.6  # Of speakers, around their session's centre.


def mean_vectors(statistics: Floats) -> Floats:
    """Return the embeddings, (..., dimension), of summed statistics, whose last column is their seconds."""
    return statistics[..., :-1] / np.maximum(statistics[..., -1:], _NO_SPEECH)


def plda_scores(windows: Floats, speakers: Floats) -> Floats:
    """Return each window's expected log likelihood under each speaker's posterior, (segment, speaker).

    It is given up to a scale, and to a constant for each segment. The speakers' prior is centred on the session,
    not on the training data.
    """
    seconds = np.maximum(speakers[:, -1], _NO_SPEECH)  # (speaker,)
    shrinkage = (WITHIN / BETWEEN) / (seconds + WITHIN / BETWEEN)
    own = speakers[:, :-1] * ((1 - shrinkage) / seconds)[:, None]  # (speaker, dimension)
    centre = np.add.reduce(own) / (len(own) - np.add.reduce(shrinkage))
    means = own + shrinkage[:, None] * centre
    products = windows[:, :-1] @ means.T / np.maximum(windows[:, -1:], _NO_SPEECH)
    return products - 0.5 * (np.vecdot(means, means) + shrinkage * BETWEEN)
