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
_DIRECTION, _PLACED = slice(_PLACE.start, -2), -2  # The summed unit vectors, and the seconds that had one.

_SEGMENT_WEIGHT = 3.0  # A segment's score falls by this for each factor of e in its distance from a speaker's place.
_LEAST_SCATTER = 0.1  # However still the places are, a difference that is smaller than this says little.
_INDEPENDENT_SECONDS = 0.35  # Of speech, for each independent look at a place.
# Separations from which a head's movements are not enough, and from which it is surely another seat.
_NEAR, _FAR = 0.3, 1.0
_OTHER_SEAT_LLR = 6.0  # No more, since people change seats.
_SAME_SEAT_LLR = 0.0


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
    return replace(
        tuning, calibration=_PlacedCalibration(**voice), estimation=_PlacedEstimation(**vars(tuning.estimation))
    )


@dataclass(frozen=True, kw_only=True)
class _PlacedEstimation(Estimation):
    def lcm(self, *scorers: Scorer) -> Lcm:
        loop = super().lcm(*scorers)
        # A baseline's scorer comes with statistics of its own, which have no place.
        return loop if scorers else replace(loop, scorers=[partial(_scores, by_voice) for by_voice in loop.scorers])


@dataclass(frozen=True, kw_only=True)
class _PlacedCalibration(Calibration):
    def llr(self, first: Floats, second: Floats) -> Floats:
        return super().llr(first, second) + place_llr(first, second)

    def llr_matrix(self, statistics: Floats, sounds: Floats | None = None) -> Floats:
        return super().llr_matrix(statistics, sounds) + place_llr(statistics[:, None], statistics)


def place_llr(first: Floats, second: Floats) -> Floats:
    """Return what their places say for two speakers against one, for statistics that broadcast together."""
    (a, a_seconds), (b, b_seconds) = _mean_place(first), _mean_place(second)
    squares = np.vecdot(a, a) + np.vecdot(b, b)
    scatter = np.maximum(1 - 0.5 * squares, _LEAST_SCATTER)
    by_chance = _INDEPENDENT_SECONDS / a_seconds + _INDEPENDENT_SECONDS / b_seconds
    separation = (squares - 2 * np.vecdot(a, b)) / scatter - by_chance
    return np.interp(separation, (_NEAR, _FAR), (_SAME_SEAT_LLR, _OTHER_SEAT_LLR))


def place_scores(windows: Floats, speakers: Floats) -> Floats:
    """Return each window's log score under each speaker's place, (segment, speaker)."""
    cosines = _unit_places(windows) @ _unit_places(speakers).T
    return -_SEGMENT_WEIGHT * np.log1p(cosines * (-1 / (1 + _LEAST_SCATTER)))


def _scores(by_voice: Scorer, windows: Floats, speakers: Floats) -> Floats:
    return by_voice(without_place(windows), without_place(speakers)) + place_scores(windows, speakers)


def _mean_place(statistics: Floats) -> tuple[Floats, Floats]:
    seconds = np.maximum(statistics[..., _PLACED], 1e-3)
    return statistics[..., _DIRECTION] / seconds[..., None], seconds


def _unit_places(statistics: Floats) -> Floats:
    vectors = statistics[:, _DIRECTION]
    return vectors / np.sqrt(np.vecdot(vectors, vectors) + 1e-12)[:, None]
