"""The space in which a voice is compared with one from another recording.

Within a session the room and the microphone cancel. Between sessions they do not, so this whitens them away.
"""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.models.ivector.extractor import Extractor
from lcm_stream.training.plda import grouped, window_vectors
from lcm_stream.training.shards import Shard

_LEAST_WINDOWS = 4


def scene_scatter(extractor: Extractor, shards: list[Shard]) -> Floats:
    """How each voice's longer takes vary from scene to scene."""
    total = np.zeros((extractor.projection.shape[1],) * 2)
    for shard in shards:
        vectors = window_vectors(extractor, shard.windows())
        means, counts, _ = grouped(vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-12), shard.takes)
        voices, long = shard.voices[np.unique(shard.takes, return_index=True)[1]], counts >= _LEAST_WINDOWS
        deviations = grouped(means[long], voices[long])[2]
        total += deviations.T @ deviations
    return total


def whitening(scatter: Floats) -> Floats:
    variances, axes = np.linalg.eigh(scatter)
    return (axes / np.sqrt(variances / (variances.mean() + 1e-12) + 0.02)).astype(np.float32)
