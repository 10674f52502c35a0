"""Several channels as one."""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.state import Stateful, schema

_OPPOSITE_PHASE = -0.5  # A channel that correlates with the loudest one below this is turned over.


def is_mono(block: Floats) -> bool:
    """Return whether all of a block's channels are the same."""
    return len(block) == 1 or bool((block[1:] == block[0]).all())


class Mixer(Stateful):
    """Averages the channels, without letting a miswired one cancel another."""

    STATE = schema(covariance="_covariance")

    def __init__(self) -> None:
        self._covariance: Floats = np.zeros((1, 1))

    def push(self, block: Floats) -> Floats:
        """Return the mix of a block, which is (channel, sample)."""
        if is_mono(block):
            return block[0]
        if len(self._covariance) != len(block):
            self._covariance = np.zeros((len(block), len(block)))
        changes = np.diff(block).astype(np.float64)  # Differences, so that a DC offset has no say.
        self._covariance = 0.95 * self._covariance + np.vecdot(changes[:, None], changes)
        return (polarities(self._covariance) / len(block)) @ block


def polarities(covariance: Floats) -> Floats:
    """Return 1 for each channel, or -1 for one that is in opposite phase to the loudest."""
    powers = covariance.diagonal()
    opposed = covariance[powers.argmax()] < _OPPOSITE_PHASE * np.sqrt(powers * powers.max())
    return np.where(opposed, -1, 1).astype(np.float32)
