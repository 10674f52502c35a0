"""HMM smoothing: speakers tend to go on speaking."""

import numpy as np

from lcm_stream.arrays import Floats

# Over this many segments the recursions cannot underflow, since every step keeps at least _LEAST_JUMP.
_STRETCH = 32
_LEAST_JUMP = 1e-8


def forward_backward(emissions: Floats, switch: Floats, before: Floats) -> Floats:
    """Posteriors, (segment, speaker), for two or more speakers.

    `switch` is each segment's chance of having another speaker than the one before it, spread evenly over the
    others. `before` is the distribution just before the first segment.
    """
    count, speakers = emissions.shape
    emissions = emissions / emissions.max(axis=1, keepdims=True)
    jump = np.clip(switch / (speakers - 1), _LEAST_JUMP, 1 / speakers)[:, None, None]
    identity = np.eye(speakers)

    def steps(start: int) -> Floats:
        jumps = jump[start : start + _STRETCH]
        return (jumps + (1 - speakers * jumps) * identity) * emissions[start : start + _STRETCH, None]

    starts = range(0, count, _STRETCH)
    forward, backward = [], []
    alpha = before.astype(np.float64)
    for start in starts:
        alpha = alpha / alpha.sum()
        for step in (latest := steps(start)):
            alpha = alpha.dot(step)
            forward.append(alpha)
    beta = np.ones(speakers)
    for start in reversed(starts):
        beta = beta / beta.sum()
        for step in (latest if start == starts[-1] else steps(start))[::-1]:
            backward.append(beta)
            beta = step.dot(beta)
    alphas = np.array(forward)
    posteriors = alphas / alphas.sum(axis=1, keepdims=True) * np.array(backward[::-1])
    return posteriors / posteriors.sum(axis=1, keepdims=True)
