"""HMM smoothing: speakers tend to go on speaking."""

import math
from functools import cache

import numpy as np

from lcm_stream.base.arrays import Floats

# Over this many steps the recursions cannot underflow, since every step keeps at least _LEAST_JUMP.
_STRETCH = 24
_LEAST_JUMP = 1e-6
_MOST_ONE_BY_ONE = 100  # Segments. More are taken in stretches, side by side, which needs far fewer calls of NumPy.


def forward_backward(emissions: Floats, switch: Floats, before: Floats) -> Floats:
    """Posteriors, (segment, speaker), for two or more speakers. Each segment's best emission must be about 1.

    `switch` is each segment's chance of having another speaker than the one before it, spread evenly over the
    others. `before` is the distribution just before the first segment.
    """
    count, speakers = emissions.shape
    jump = np.minimum(np.maximum(switch.astype(np.float64) / (speakers - 1), _LEAST_JUMP), 1 / speakers)
    if count > _MOST_ONE_BY_ONE:
        posteriors = _by_stretches(emissions, jump, before)
    else:
        staying, leaving = _transition_parts(speakers)
        forward, backward = _recursions((staying + jump[:, None, None] * leaving) * emissions[:, None], before)
        posteriors = forward[1:] * backward[1:]
    return posteriors / np.add.reduce(posteriors, axis=1, keepdims=True)


def _recursions(steps: Floats, before: Floats) -> tuple[Floats, Floats]:
    """Return alpha and beta before each step and after the last, up to scales. `steps` is (step, from, to)."""
    # As two halves of one vector, the recursions share each call of NumPy.
    count, size, _ = steps.shape
    both, backwards = np.zeros((min(count, _STRETCH), 2 * size, 2 * size)), steps[::-1].transpose(0, 2, 1)
    states = np.ones((count + 1, 2 * size))
    states[0, :size] = before
    for start in range(0, count, _STRETCH):
        both, stretch = both[: count - start], slice(start, start + _STRETCH)
        both[:, :size, :size], both[:, size:, size:] = steps[stretch], backwards[stretch]
        state = states[start] / states[start].dot(_sums_of_halves(size))
        for step, following in zip(both, states[start + 1 :], strict=False):
            state = state.dot(step, following)
    return states[:, :size], states[::-1, size:]


def _by_stretches(emissions: Floats, jump: Floats, before: Floats) -> Floats:
    """Return alpha times beta. Each stretch is first taken as one step, and then all their insides are filled in."""
    count, speakers = emissions.shape
    length = min(_STRETCH, math.isqrt(count // 10))
    padded = np.zeros((count + -count % length, speakers + 1))
    padded[:count, :-1], padded[:count, -1], padded[count:, :-1] = emissions, jump, 1  # The padding changes nothing.
    columns = padded.reshape(-1, length, speakers + 1).transpose(1, 2, 0).copy()  # (segment, column, stretch)
    emissions, jump = columns[:, :-1], columns[:, -1]
    stay = 1 - speakers * jump

    def moved(chances: Floats, segment: int) -> Floats:
        return chances * stay[segment] + jump[segment] * np.add.reduce(chances, axis=-2, keepdims=True)

    steps = np.eye(speakers)[:, :, None]
    for segment in range(length):
        steps = moved(steps, segment) * emissions[segment]
    forward, backward = _recursions((steps / steps.max(axis=(0, 1))).transpose(2, 0, 1).copy(), before)
    alpha, beta = (edges.T / edges.max(axis=1) for edges in (forward[:-1], backward[1:]))
    posteriors = np.empty(emissions.shape)
    for segment in range(length):
        posteriors[segment] = alpha = moved(alpha, segment) * emissions[segment]
    for segment in reversed(range(length)):
        posteriors[segment] *= beta
        beta = moved(beta * emissions[segment], segment)
    return posteriors.transpose(2, 0, 1).reshape(-1, speakers)[:count]


@cache
def _sums_of_halves(size: int) -> Floats:
    return np.kron(np.eye(2), np.ones((size, size)))


@cache
def _transition_parts(speakers: int) -> tuple[Floats, Floats]:
    return np.eye(speakers), 1 - speakers * np.eye(speakers)
