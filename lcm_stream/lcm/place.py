"""Where a voice comes from, as further evidence in the LCM. Its columns stand just before the seconds."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lcm_stream.audio.beamforming import PLACE_WIDTH
from lcm_stream.base.arrays import Floats
from lcm_stream.base.state import Stateful
from lcm_stream.lcm.calibration import Calibration
from lcm_stream.lcm.front_end import Observation
from lcm_stream.lcm.loop import Lcm, Scorer
from lcm_stream.lcm.tuning import Estimation, Tuning

_PLACE = slice(-PLACE_WIDTH - 1, -1)
_SEGMENT_WEIGHT = 5.0


class PlaceColumns(Stateful):
    """Widens a stream's observations by PLACE_WIDTH columns."""

    STATE = ("_recent",)

    def __init__(self) -> None:
        self._recent: Floats = np.zeros((0, PLACE_WIDTH), np.float32)

    def push(self, observation: Observation, place: Floats) -> Observation:
        """Return a block's observation with its `place`, and that of the earlier segments which it reaches back to."""
        rows = observation.statistics
        unheard = np.zeros((max(0, len(rows) - len(self._recent) - len(place)), PLACE_WIDTH), np.float32)
        self._recent = np.concatenate([unheard, self._recent, place])[-len(rows) :]
        seconds = rows[:, -1:]
        return replace(observation, statistics=np.concatenate([rows[:, :-1], self._recent * seconds, seconds], axis=1))


def without_place(statistics: Floats) -> Floats:
    """Return statistics, (..., width), as the model alone gave them."""
    return np.concatenate([statistics[..., : _PLACE.start], statistics[..., -1:]], axis=-1)


def with_place(tuning: Tuning) -> Tuning:
    """Return the tuning for rows that have place columns."""
    voice = vars(tuning.calibration) | {"dimensions": tuning.calibration.dimensions or _PLACE.start}
    return replace(tuning, calibration=Calibration(**voice), estimation=_PlacedEstimation(**vars(tuning.estimation)))


@dataclass(frozen=True, kw_only=True)
class _PlacedEstimation(Estimation):
    def lcm(self, *scorers: Scorer) -> Lcm:
        loop = super().lcm(*scorers)
        # A baseline's scorer comes with statistics of its own, which have no place.
        return loop if scorers else replace(loop, scorers=[partial(_scores, by_voice) for by_voice in loop.scorers])


def _scores(by_voice: Scorer, windows: Floats, speakers: Floats) -> Floats:
    places = speakers[:, _PLACE]
    directions = places / np.sqrt(np.vecdot(places, places) + 1e-12)[:, None]
    likeness = windows[:, _PLACE] @ directions.T / np.maximum(windows[:, -1:], 1e-3)
    return by_voice(without_place(windows), without_place(speakers)) + _SEGMENT_WEIGHT * likeness
