"""Keeps a separate channel's background out of its speakers' statistics."""

from dataclasses import replace

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.state import Stateful, schema
from lcm_stream.models.interface.front_end import FURTHEST_REACH, Observation

_FAINT = 15.0  # Decibels under the channel's speech.
_MEMORY = 20.0  # Seconds of speech, over which its level is averaged. So someone quiet who goes on talking is heard.


class BackgroundFilter(Stateful):
    """While the other party talks, a front end comes to take mere noise for speech, which would make a speaker."""

    STATE = schema(weights="_weights", level="_level", seconds="_seconds")

    def __init__(self) -> None:
        self._weights = [1.0] * FURTHEST_REACH
        self._level = self._seconds = 0.0

    def push(self, observation: Observation, levels: Floats) -> Observation:
        """Return a block's observation with no statistics for faint segments. `levels` are its own segments', in dB."""
        rows = observation.statistics
        for level, seconds in zip(levels.tolist(), rows[-len(levels) :, -1].tolist(), strict=True):
            self._seconds = min(self._seconds + seconds, _MEMORY)
            self._level += (level - self._level) * seconds / (self._seconds + 1e-9)
            self._weights = [*self._weights[1:], float(level > self._level - _FAINT)]
        if all(weights := self._weights[-len(rows) :]):
            return observation
        return replace(observation, statistics=rows * np.array(weights, np.float32)[:, None])
