"""HMM smoothing: speakers tend to go on speaking."""

from functools import cache

import numpy as np

from lcm_stream.base.arrays import Floats

# Over this many segments the recursions cannot underflow, since every step keeps at least _LEAST_JUMP.
_STRETCH = 24
_LEAST_JUMP = 1e-6
_KEPT_STRETCHES = 32  # Of matrices, for the way back; a long recording's would fill the memory.


def forward_backward(emissions: Floats, switch: Floats, before: Floats) -> Floats:
    """Posteriors, (segment, speaker), for two or more speakers. Each segment's best emission must be about 1.

    `switch` is each segment's chance of having another speaker than the one before it, spread evenly over the
    others. `before` is the distribution just before the first segment.
    """
    count, speakers = emissions.shape
    jump = np.minimum(np.maximum(switch.astype(np.float64) / (speakers - 1), _LEAST_JUMP), 1 / speakers)[:, None, None]
    staying, leaving = _transition_parts(speakers)

    made: dict[int, list[Floats]] = {}

    def steps(start: int) -> list[Floats]:
        if start not in made:
            if len(made) >= _KEPT_STRETCHES:
                made.clear()
            rows = slice(start, start + _STRETCH)
            made[start] = list((staying + jump[rows] * leaving) * emissions[rows, None])
        return made[start]

    starts, ones = range(0, count, _STRETCH), np.ones(speakers)
    forward, backward = [], [ones]
    alpha, beta = before, ones
    for start in starts:
        alpha = alpha / alpha.dot(ones)
        forward += [alpha := alpha.dot(step) for step in steps(start)]
    for start in reversed(starts):
        beta = beta / beta.dot(ones)
        backward += [beta := step.dot(beta) for step in reversed(steps(start))]
    posteriors = (np.concatenate(forward) * np.concatenate(backward[-2::-1])).reshape(count, speakers)
    return posteriors / posteriors.dot(ones)[:, None]


@cache
def _transition_parts(speakers: int) -> tuple[Floats, Floats]:
    return np.eye(speakers), 1 - speakers * np.eye(speakers)
