"""The rows of statistics that the LCM works on: the model's, as each layout needs them."""

import numpy as np

from lcm_stream.audio.beamforming import PLACE_WIDTH
from lcm_stream.base.arrays import Floats
from lcm_stream.base.state import Stateful, schema
from lcm_stream.engine.background import BackgroundFilter
from lcm_stream.engine.place import PlaceColumns, with_place, without_place
from lcm_stream.models.interface.front_end import Observation
from lcm_stream.models.interface.tuning import Tuning


class RowFormat(Stateful):
    """An array's rows also say where the sound came from, and a separate channel's leave out its background."""

    STATE = schema(places="_places", background="_background")

    def __init__(self, layout: str, tuning: Tuning, width: int) -> None:
        self.tuning, self.width, self.model_width = tuning, width, width
        self._places = None
        self._background = BackgroundFilter() if layout == "separate" else None
        if layout == "array":
            self.tuning, self.width, self._places = with_place(tuning), width + PLACE_WIDTH, PlaceColumns()

    def push(self, observation: Observation, sound: Floats, place: Floats | None) -> Observation:
        if self._background:
            return self._background.push(observation, sound[:, 0])
        return observation if self._places is None or place is None else self._places.push(observation, place)

    def voices(self, statistics: Floats) -> Floats:
        """Return statistics, (..., width), as the model alone gave them."""
        return statistics if self._places is None else without_place(statistics)

    def from_voice(self, voice: Floats) -> Floats:
        """Return the row of someone whose place is unknown."""
        return np.concatenate([voice[:-1], np.zeros(self.width - self.model_width, np.float32), voice[-1:]])
