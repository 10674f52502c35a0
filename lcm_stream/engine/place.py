"""Where a voice comes from, as further evidence in the LCM. Its columns stand just before the seconds."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lcm_stream.audio.beamforming import PLACE_WIDTH
from lcm_stream.base.arrays import Flags, Floats, Integers
from lcm_stream.base.clock import to_segments
from lcm_stream.base.state import Stateful, schema
from lcm_stream.lcm.loop import Lcm, Scorer
from lcm_stream.models.interface.calibration import Calibration
from lcm_stream.models.interface.front_end import FURTHEST_REACH, Observation
from lcm_stream.models.interface.tuning import Estimation, Tuning

_PLACE = slice(-PLACE_WIDTH - 1, -1)
_DIRECTION, _PLACED = slice(_PLACE.start, -2), -2  # The summed unit vectors, and the seconds that had one.

_SEGMENT_WEIGHT = 3.0  # A segment's score falls by this for each factor of e in its distance from a speaker's place,
_LEAST_DISTANCE = 0.1  # with this added, since no place is known exactly.
_INDEPENDENT_SECONDS = 0.35  # Of speech, for each independent look at a place.
# Separations: what a moving head often makes, what it seldom exceeds, and what is surely another seat.
_SEPARATIONS = (0.3, 0.7, 1.0)
_OTHER_SEAT_LLR = 5.0  # Too little to part one voice into two, since people change seats.
_HANDOVER_LLR, _MOST_HANDOVERS = 4.0, 3
_HANDOVER_SEGMENTS = to_segments(1.5)  # Of so many on each side of a change of speaker,
_HANDOVER_SECONDS = 0.5  # this much must be speech.


class PlaceColumns(Stateful):
    """Widens a stream's observations by PLACE_WIDTH columns."""

    STATE = schema(recent="_recent")

    def __init__(self) -> None:
        self._recent: Floats = np.zeros((0, PLACE_WIDTH), np.float32)

    def push(self, observation: Observation, place: Floats) -> Observation:
        """Return a block's observation with its `place`, and that of the earlier segments which it reaches back to."""
        rows = observation.statistics
        unheard = np.zeros((max(0, len(rows) - len(self._recent) - len(place)), PLACE_WIDTH), np.float32)
        self._recent = np.concatenate([unheard, self._recent, place])[-FURTHEST_REACH:]
        seconds = rows[:, -1:]
        return replace(
            observation,
            statistics=np.concatenate([rows[:, :-1], self._recent[-len(rows) :] * seconds, seconds], axis=1),
        )


def without_place(statistics: Floats) -> Floats:
    """Return statistics, (..., width), as the model alone gave them."""
    return np.concatenate([statistics[..., : _PLACE.start], statistics[..., -1:]], axis=-1)


def with_place(tuning: Tuning) -> Tuning:
    """Return the tuning for rows that have place columns."""
    voice: dict[str, Any] = vars(tuning.calibration) | {"dimensions": tuning.calibration.dimensions or _PLACE.start}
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
        """This only proposes speakers, so it grants them the handovers that they must then show to be kept."""
        most = _OTHER_SEAT_LLR + _MOST_HANDOVERS * _HANDOVER_LLR
        by_place = np.interp(separations(first, second), _SEPARATIONS, (0, _OTHER_SEAT_LLR, most))
        return super().llr(first, second) + by_place

    def channel_llrs(self, totals: Floats) -> Floats:
        return _seat_llrs(separations(totals[:, None], totals))

    def handover_llrs(self, statistics: Floats, owners: Integers, totals: Floats) -> Floats:
        """Return what changes of seat between turns add to the LLR, (speaker, speaker).

        Nobody crosses the table in a breath, so talk that jumps from one seat to another is two people's.
        Where the order of the turns suggests a swap, what `channel_llrs` added for the seats is taken back.
        """
        apart = separations(totals[:, None], totals)
        each = np.interp(apart, _SEPARATIONS[1:], (0, _HANDOVER_LLR))
        llrs = each * np.minimum(handovers(statistics, owners, totals), _MOST_HANDOVERS)
        return llrs - _swaps(statistics, owners, apart) * _seat_llrs(apart)


def separations(first: Floats, second: Floats) -> Floats:
    """Return the squared distance between mean places, less what their segments' scatter explains."""
    (a, a_seconds), (b, b_seconds) = _mean_place(first), _mean_place(second)
    squares = np.vecdot(a, a) + np.vecdot(b, b)
    by_chance = _INDEPENDENT_SECONDS / a_seconds + _INDEPENDENT_SECONDS / b_seconds
    return squares - 2 * np.vecdot(a, b) - (1 - 0.5 * squares) * by_chance


def handovers(statistics: Floats, owners: Integers, totals: Floats) -> Integers:
    """Return how often speech at one speaker's place is followed at once by speech at another's, (speaker, speaker)."""
    changes = np.flatnonzero(owners[1:] != owners[:-1]) + 1
    changes = changes[(changes >= _HANDOVER_SEGMENTS) & (changes <= len(owners) - _HANDOVER_SEGMENTS)]
    rows = changes[:, None, None] + np.arange(-_HANDOVER_SEGMENTS, _HANDOVER_SEGMENTS).reshape(2, -1)
    sides, seconds = _mean_place(np.add.reduce(statistics[rows, _PLACE.start :], axis=2))  # (change, side, column)
    speakers = owners[changes[:, None] + np.arange(-1, 1)]  # (change, side)
    seats = _mean_place(totals)[0][speakers]
    # Each side must be less than a quarter of the way to the other seat, which someone who walks between is not.
    across = seats[:, ::-1] - seats
    seated = (4 * np.vecdot(sides - seats, across) < np.vecdot(across, across)) & (seconds >= _HANDOVER_SECONDS)
    counts = np.zeros((len(totals), len(totals)), int)
    np.add.at(counts, tuple(speakers[seated.all(axis=1)].T), 1)
    return counts + counts.T


def place_scores(windows: Floats, speakers: Floats) -> Floats:
    """Return each window's log score under each speaker's place, (segment, speaker)."""
    cosines = _unit_places(windows) @ _unit_places(speakers).T
    # Until a second of their speech has had a place, someone may be wherever the window is.
    unknown = np.maximum(1 - speakers[:, _PLACED], 0)
    cosines += unknown * (np.maximum.reduce(cosines, axis=1, keepdims=True) - cosines)
    return -_SEGMENT_WEIGHT * np.log1p(cosines * (-1 / (1 + _LEAST_DISTANCE)))


def _seat_llrs(apart: Floats) -> Floats:
    return np.interp(apart, _SEPARATIONS[:2], (0, _OTHER_SEAT_LLR))


def _swaps(statistics: Floats, owners: Integers, apart: Floats) -> Flags:
    """Return which two speakers may be one who has swapped seats, (speaker, speaker).

    One of them began where someone else used to speak, and neither that person nor the other has been heard since.
    """
    spoken = (owners[:, None] == np.arange(len(apart))) * statistics[:, -1:]
    begun = np.cumsum(spoken, axis=0) > _HANDOVER_SECONDS
    is_gone = (spoken.T @ begun < _HANDOVER_SECONDS) & begun[-1]  # (speaker, since whose start)
    took_over = (is_gone & (apart < _SEPARATIONS[0])).any(axis=0)
    return (moved := is_gone & took_over) | moved.T


def _scores(by_voice: Scorer, windows: Floats, speakers: Floats) -> Floats:
    return by_voice(without_place(windows), without_place(speakers)) + place_scores(windows, speakers)


def _mean_place(statistics: Floats) -> tuple[Floats, Floats]:
    seconds = np.maximum(statistics[..., _PLACED], 1e-3)
    return statistics[..., _DIRECTION] / seconds[..., None], seconds


def _unit_places(statistics: Floats) -> Floats:
    vectors = statistics[:, _DIRECTION]
    return vectors / np.sqrt(np.vecdot(vectors, vectors) + 1e-12)[:, None]
