"""How each segment sounds, whoever speaks in it: its level and the noise under it."""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_SEGMENTS
from lcm_stream.base.state import Stateful, schema

_PARTS = 10  # Of a segment. The quietest of them is taken for noise.
_MEMORY = 12  # Segments in which there is almost surely a gap between two words.
_RANGE = 1e-4  # Noise that is 40 dB under the speech is as good as none.


class SoundMeter(Stateful):
    STATE = schema(recent="_recent")

    def __init__(self) -> None:
        self._recent: Floats = np.zeros((0, 2), np.float32)  # Each segment's mean power, and its least.

    def push(self, block: Floats) -> Floats:
        """Return the level and the noise floor of the block's segments in dB, as (segment, 2)."""
        parts = block.reshape(BLOCK_SEGMENTS, _PARTS, -1)
        slopes = parts[:, :, 1:] - parts[:, :, :-1]  # So that hum and a DC offset do not count.
        powers = np.vecdot(slopes, slopes) + 1e-20
        sound = np.array([np.add.reduce(powers, axis=1) / _PARTS, np.minimum.reduce(powers, axis=1)]).T
        self._recent = np.concatenate([self._recent, sound])[-_MEMORY:]
        levels, floors = self._recent.T.tolist()
        sound[:, 1] = max(min(floors), _RANGE * max(levels))
        return 10 * np.log10(sound)
