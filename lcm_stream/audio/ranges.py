"""Each channel's range of levels: its noise floor, and its loudest sound of late."""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_SAMPLES
from lcm_stream.base.state import Stateful, schema

PARTS = 5  # Of a block, in which levels are compared.

_PART_SAMPLES = (BLOCK_SAMPLES - 1) // PARTS
_FLOOR_RISE, _PEAK_FALL = 1.25, 0.995  # With each block.


def part_levels(slopes: Floats) -> Floats:
    """Return the energy of each part of the block with which these differences of samples end, (channel, PARTS)."""
    parts = slopes[:, -PARTS * _PART_SAMPLES :].reshape(len(slopes), PARTS, -1)
    return np.vecdot(parts, parts)


class Ranges(Stateful):
    STATE = schema(floors="floors", peaks="peaks")

    def __init__(self, channels: int) -> None:
        self.floors: Floats = np.zeros(channels, np.float32)
        self.peaks: Floats = np.zeros(channels, np.float32)

    def push(self, levels: Floats) -> Floats:
        """Take a block's `part_levels`, and return what each has over its channel's floor."""
        least = np.minimum.reduce(levels, axis=1)
        self.floors = np.minimum(least, _FLOOR_RISE * self.floors + 0.01 * least) if any(self.floors) else least
        sounds = np.maximum(levels - self.floors[:, None], 0)
        self.peaks = np.maximum(_PEAK_FALL * self.peaks, np.maximum.reduce(sounds, axis=1))
        return sounds
