"""Training the background model by splitting components and EM."""

from collections.abc import Callable

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.models.ivector.ubm import Ubm, moments, posteriors

_BATCH = 2048
FRAMES_A_COMPONENT = 1500


def train_ubm(frames: Floats, components: int, rng: np.random.Generator, progress: Callable[[float], None]) -> Ubm:
    """Return a UBM that is trained on `frames`.

    `frames` must be in random order: the small early mixtures use only the first of them.
    """
    floor = 0.01 * frames.var(axis=0) + 1e-6
    ubm = Ubm(np.ones(1), frames.mean(axis=0, keepdims=True), frames.var(axis=0, keepdims=True) + floor)
    while (size := len(ubm.weights)) < components:
        ubm = _split(ubm, min(size, components - size), rng)
        size = len(ubm.weights)
        for _ in range(12 if size == components else 5):
            ubm = _reestimate(ubm, frames[: size * FRAMES_A_COMPONENT], floor)
        progress(size / components)
    return ubm


def _split(ubm: Ubm, count: int, rng: np.random.Generator) -> Ubm:
    heaviest = np.argsort(-ubm.weights)[:count]
    shift = 0.15 * np.sqrt(ubm.variances[heaviest]) * rng.standard_normal(ubm.means[heaviest].shape)
    weights, means = ubm.weights.copy(), ubm.means.copy()
    weights[heaviest] /= 2
    means[heaviest] -= shift
    return Ubm(
        np.concatenate([weights, weights[heaviest]]),
        np.concatenate([means, means[heaviest] + 2 * shift]),
        np.concatenate([ubm.variances, ubm.variances[heaviest]]),
    )


def _reestimate(ubm: Ubm, frames: Floats, floor: Floats) -> Ubm:
    width = frames.shape[1]
    sums = np.zeros((len(ubm.weights), 2 * width + 1))
    for start in range(0, len(frames), _BATCH):
        powers = moments(frames[start : start + _BATCH])
        sums += posteriors(ubm.densities, powers) @ powers
    counts = sums[:, -1:] + 1e-3
    means = sums[:, width:-1] / counts
    return Ubm(counts[:, 0] / counts.sum(), means, np.maximum(sums[:, :width] / counts - means**2, floor))
