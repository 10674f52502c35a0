"""HMM smoothing: speakers tend to go on speaking."""

import numpy as np

from lcm_stream.arrays import Floats

# Over this many segments the recursions cannot underflow, since every step keeps at least _LEAST_JUMP.
_STRETCH = 24
_LEAST_JUMP = 1e-6


def forward_backward(emissions: Floats, switch: Floats, before: Floats) -> Floats:
    """Posteriors, (segment, speaker), for two or more speakers. Each segment's best emission must be about 1.

    `switch` is each segment's chance of having another speaker than the one before it, spread evenly over the
    others. `before` is the distribution just before the first segment.
    """
    count, speakers = emissions.shape
    jump = np.minimum(np.maximum(switch.astype(np.float64) / (speakers - 1), _LEAST_JUMP), 1 / speakers)[:, None, None]
    departures = 1 - speakers * np.eye(speakers)

    def steps(start: int) -> list[Floats]:
        rows = slice(start, start + _STRETCH)
        return list((np.eye(speakers) + jump[rows] * departures) * emissions[rows, None])

    starts = range(0, count, _STRETCH)
    forward, backward = [], []
    alpha = before
    for start in starts:
        alpha, latest = alpha / alpha.sum(), steps(start)
        forward += [alpha := alpha.dot(step) for step in latest]
    beta = np.ones(speakers)
    for start in reversed(starts):
        backward += [beta := step.dot(beta) for step in reversed(latest if start == starts[-1] else steps(start))]
        beta = beta / beta.sum()
    posteriors = np.concatenate(forward).reshape(count, speakers)
    if count > 1:
        posteriors[:-1] *= np.concatenate(backward[-2::-1]).reshape(-1, speakers)
    return posteriors / np.add.reduce(posteriors, axis=1, keepdims=True)
