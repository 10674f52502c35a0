"""Decides who exists. A newcomer is first a candidate, and is then either confirmed or merged back."""

from functools import cache

import numpy as np

from lcm_stream.base.arrays import Floats, Integers
from lcm_stream.base.clock import to_segments
from lcm_stream.engine.counting.distinction import LEAST_SECONDS, boundary_odds, needed_llr, pair_llrs
from lcm_stream.engine.counting.splits import propose_split
from lcm_stream.engine.stream.tracker import Tracker
from lcm_stream.lcm.loop import speaker_statistics
from lcm_stream.models.interface.tuning import Tuning
from lcm_stream.settings import Settings

_NEWCOMER_SEGMENTS = (4, 6, 8, 11, 14, 18, 24, 32)  # How far back a new speaker may have started.
_BIRTH_SECONDS, _CONFIRMATION_SECONDS = 0.75, 1.5  # Of the newcomer's speech.
# A candidate, and a confirmed speaker, are merged only when their LLR is this far below what let them in.
_CANDIDATE_HYSTERESIS, _CONFIRMED_HYSTERESIS = 0.5, 2.5
_HINDSIGHT_HYSTERESIS = 0.5  # A label that users have seen is not taken back on a close call.
_SPLIT_TURN_ODDS = 2.1  # A split is proposed on the voices alone, so their turns are taken to add these log odds.
_KNOWN_COUNT_EASE = 2.0  # While people who are known to be there are still missing, this much less will do.


class SpeakerCounter:
    """It has no state of its own: what it decides is in the tracker's speakers."""

    def __init__(self, tracker: Tracker, tuning: Tuning, settings: Settings) -> None:
        self._tracker, self._speakers, self._context = tracker, tracker.speakers, tracker.context
        self._tuning, self._counting, self._settings = tuning, tuning.counting, settings

    def try_birth(self) -> bool:
        """Add a candidate if the last seconds are unlike every speaker, once they are taken out of that speaker."""
        start = max(0, self._context.length - _NEWCOMER_SEGMENTS[-1] - 2)
        statistics, q, totals = self._context.statistics[start:], self._speakers.q[start:], self._tracker.totals
        tails, onsets, preceding = _tails(len(statistics))
        newcomers = tails @ statistics  # (tail, width)
        taken_out = (tails[:, None, :] * q.T).reshape(-1, len(q)) @ statistics
        others = totals - taken_out.reshape(len(tails), *totals.shape)  # (tail, speaker, width)
        others[:, :, -1] = np.maximum(others[:, :, -1], 0)
        llrs = self._tuning.calibration.llr(newcomers[:, None], others)  # (tail, speaker)
        llrs[(others[:, :, -1] < LEAST_SECONDS) | (newcomers[:, -1:] < _BIRTH_SECONDS)] = -np.inf
        # Where no change of speaker is likely, it takes more to stand apart from whoever spoke just before.
        boundaries = boundary_odds(onsets @ self._context.switch(start))[:, None] * q[preceding]
        odds = np.minimum.reduce(llrs + self._counting.boundary_weight * boundaries, axis=1)
        best = int(odds.argmax())
        if odds[best] < self._needed() or not self._make_room(float(odds[best])):
            return False
        self._speakers.add(start, tails[best])
        self._tracker.recount()
        return True

    def try_split(self, column: int, start: int) -> bool:
        """Add a candidate if a speaker's rows from `start` on hold two voices."""
        if self._is_full():
            return False
        speakers, statistics, calibration = self._speakers, self._context.statistics[start:], self._tuning.calibration
        llr, leaving = propose_split(statistics, speakers.q[start:, column], calibration)
        if llr < self._needed() - self._counting.turn_weight * _SPLIT_TURN_ODDS:
            return False
        # The label stays with the part that is more like all that has carried it so far.
        staying = speakers.q[start:, column] - leaving
        parts = speaker_statistics(statistics, np.column_stack([leaving, staying]))
        older = self._tracker.statistics_before(start)[column]
        if older[-1] > parts[:, -1].min():
            swap = bool(np.diff(calibration.llr(parts, older))[0] > 0)
        else:
            final = slice(0, max(0, len(leaving) - to_segments(self._settings.final_latency)))
            swap = bool((leaving - staying)[final] @ statistics[final, -1] > 0)
        speakers.split(column, start, staying if swap else leaving)
        self._tracker.recount()
        return True

    def judge(self) -> None:
        """Confirm the candidates who stand apart from everyone, and merge at most one pair that does not."""
        speakers = self._speakers
        if len(speakers) < 2:
            return
        pairs, seconds = self._pairs(), self._tracker.totals[:, -1].tolist()
        nearest, llrs = pairs.argmin(axis=1).tolist(), pairs.min(axis=1).tolist()
        for column in sorted(range(len(speakers)), key=llrs.__getitem__):
            llr, other = llrs[column], nearest[column]
            if speakers.confirmed[column]:
                needed = self._needed(but=1) - _CONFIRMED_HYSTERESIS
                stays = llr >= needed or not speakers.confirmed[other]
            else:
                stays = llr >= self._needed() - _CANDIDATE_HYSTERESIS
                speakers.confirmed[column] = llr >= self._needed() and seconds[column] >= _CONFIRMATION_SECONDS
            if not stays:
                self._merge(column, other)
                return

    def merge_with_hindsight(self) -> bool:
        """Merge the closest two speakers if, with the whole stream in view, they are one. Return whether they were."""
        if len(self._speakers) <= self._settings.speaker_floor:
            return False
        pairs = self._pairs()
        if pairs.min() >= self._needed(but=1) + self._counting.hindsight - _HINDSIGHT_HYSTERESIS:
            return False
        self._merge(*divmod(int(pairs.argmin()), len(pairs)))
        return True

    def without_candidates(self, q: Floats) -> tuple[Floats, Floats]:
        """Return Q and the speakers' statistics as if each candidate were the confirmed speaker most like them."""
        confirmed, totals = np.array(self._speakers.confirmed), self._tracker.totals
        nearest = np.where(confirmed, self._tuning.calibration.llr_matrix(totals), np.inf).argmin(axis=1)
        moves = np.eye(len(confirmed), dtype=np.float32)[np.where(confirmed, np.arange(len(confirmed)), nearest)]
        return q @ moves, moves.T @ totals

    def _needed(self, but: int = 0) -> float:
        """Return the LLR that one more speaker needs now, with all `but` so many of the confirmed taken as given."""
        known = sum(self._speakers.confirmed) - but
        if known < self._settings.speaker_floor:
            return self._counting.newcomer - _KNOWN_COUNT_EASE
        return needed_llr(self._counting, known, self._tracker.totals)

    def _pairs(self) -> Floats:
        return pair_llrs(self._context, self._speakers.q, self._tracker.totals, self._tuning)

    def _is_full(self) -> bool:
        return len(self._speakers) + len(self._speakers.merges) >= self._settings.speaker_ceiling

    def _make_room(self, llr: float) -> bool:
        """Return whether a newcomer has room. At the ceiling, two speakers merge if they are closer than its `llr`."""
        if not self._is_full():
            return True
        pairs = self._pairs()
        if pairs.min() >= llr:
            return False
        self._merge(*divmod(int(pairs.argmin()), len(pairs)))
        return True

    def _merge(self, first: int, second: int) -> None:
        # There are never more labels than the ceiling, so one is retired only while there are plenty to spare.
        spare = 2 * (len(self._speakers) + len(self._speakers.merges)) <= self._settings.max_speakers
        self._speakers.merge(first, second, retire=spare and not self._settings.speakers)
        self._tracker.recount()


@cache
def _tails(rows: int) -> tuple[Floats, Floats, Integers]:
    """Return, for each possible newcomer: a mask of its rows, one of the rows around its start, and a row before."""
    beyond = np.arange(rows, 0, -1) - np.minimum(_NEWCOMER_SEGMENTS, rows)[:, None]
    preceding = np.maximum(rows - 2 - np.array(_NEWCOMER_SEGMENTS), 0)
    return (beyond <= 0).astype(np.float32), (np.abs(beyond) <= 1).astype(np.float32), preceding
