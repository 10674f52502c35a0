"""Names the people who were enrolled with the PLP model, while another model says who speaks when."""

from dataclasses import replace

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.state import schema
from lcm_stream.models.interface.front_end import FrontEnd, Observation, WrappingFrontEnd
from lcm_stream.models.interface.model import Model

# The PLP i-vectors are summed into the speakers along with the rest, but are too faint to move any score.
_FAINT = 2.0**-20


class WithEarlierVoices(Model):
    def __init__(self, model: Model, earlier: Model) -> None:
        self._model, self._earlier = model, earlier
        self.fingerprint, self.tuning = f"{model.fingerprint}+{earlier.fingerprint}", model.tuning
        self.width = model.width + earlier.width - 1
        columns = slice(model.width - 1, self.width - 1)
        self.voice_spaces = (*model.voice_spaces, replace(earlier.voice_spaces[0], columns=columns, weight=_FAINT))

    def front_end(self, detector: str) -> FrontEnd:
        return _BothFrontEnds(self._model.front_end(detector), self._earlier.front_end(detector), self._earlier.width)


class _BothFrontEnds(WrappingFrontEnd):
    STATE = schema(main="_main", earlier="_earlier", rows="_rows")

    def __init__(self, main: FrontEnd, earlier: FrontEnd, width: int) -> None:
        self._main, self._earlier = main, earlier
        self._rows: Floats = np.zeros((1, width), np.float32)

    @property
    def inner(self) -> FrontEnd:
        return self._main

    def extend(self, block: Floats, observation: Observation, is_last: bool) -> Observation:
        own = observation.statistics
        self._rows = np.concatenate([self._rows, self._earlier.push(block).statistics])[-len(own) :]
        ivectors = self._rows[:, :-1] * (_FAINT * own[:, -1:] / np.maximum(self._rows[:, -1:], 0.1))
        return replace(observation, statistics=np.hstack([own[:, :-1], ivectors, own[:, -1:]]))
