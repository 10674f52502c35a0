"""The rows of statistics that the LCM works on: the model's, and for an array also where the sound came from."""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.state import Stateful
from lcm_stream.lcm.front_end import Observation
from lcm_stream.lcm.tuning import Tuning


class RowFormat(Stateful):
    STATE = ("_places",)

    def __init__(self, layout: str, tuning: Tuning, width: int) -> None:
        self.tuning, self.width, self.model_width = tuning, width, width
        self._places = None
        if layout == "array":
            from lcm_stream.audio.beamforming import PLACE_WIDTH  # SciPy is slow to load.
            from lcm_stream.lcm.place import PlaceColumns, with_place

            self.tuning, self.width, self._places = with_place(tuning), width + PLACE_WIDTH, PlaceColumns()

    def push(self, observation: Observation, place: Floats | None) -> Observation:
        return observation if self._places is None or place is None else self._places.push(observation, place)

    def voices(self, statistics: Floats) -> Floats:
        """Return statistics, (..., width), as the model alone gave them."""
        if self._places is None:
            return statistics
        from lcm_stream.lcm.place import without_place

        return without_place(statistics)

    def from_voice(self, voice: Floats) -> Floats:
        """Return the row of someone whose place is unknown."""
        return np.concatenate([voice[:-1], np.zeros(self.width - self.model_width, np.float32), voice[-1:]])
