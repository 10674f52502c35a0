"""Keeps a stream's speakers as the evidence would have them, by births, splits and merges.

A new column of Q is a candidate. It is confirmed as a person, or merged back, or stays in between: a further centre of
the person whom it is most like.
"""

import math
from functools import cache

import numpy as np

from lcm_stream.base.arrays import Floats, Integers
from lcm_stream.base.clock import to_segments
from lcm_stream.engine.counting.evidence import LEAST_SECONDS, pair_odds
from lcm_stream.engine.counting.splits import propose_split
from lcm_stream.engine.counting.turns import boundary_odds
from lcm_stream.engine.stream.tracker import Tracker
from lcm_stream.lcm.loop import speaker_statistics
from lcm_stream.lcm.plda import mean_vectors
from lcm_stream.models.interface.tuning import Tuning
from lcm_stream.settings import Settings

_NEWCOMER_SEGMENTS = (4, 6, 8, 11, 14, 18, 24, 32)  # How far back a new speaker may have started.
_BIRTH_SECONDS, _CONFIRMATION_SECONDS, _SPLIT_SECONDS = 0.75, 1.5, 2.0  # Of the newcomer's speech.
_SPLIT_ROWS = to_segments(80)
# Log odds, below what confirms a person: for a split to be made, for a candidate to stay, and for a person to stay one.
_SPLIT_MARGIN, _CANDIDATE_MARGIN, _PERSON_MARGIN = 1.25, 2.0, 1.0
_RETURN_MARGIN = 0.5  # A label that users have seen is given again more readily,
_HINDSIGHT_MARGIN = 0.5  # and is not taken back with hindsight on a close call.
_BRIEF = 2.0  # A newcomer needs this over their seconds more: a false label does more harm than so little speech.
_LATE, _FEW, _USUAL_SECONDS_A_PERSON = 1.5, 2, 15.0  # Log odds, people and seconds.
_OUTGROWN = 1.5  # Times the speech of a person, from which a candidate who is like them is no mere centre of theirs.
_KNOWN_COUNT_EASE = 3.0  # While people who are known to be there are still missing, this much less will do.
# A proposal needs this much more for each factor of e in the speech heard, between these seconds: newcomers grow rarer.
_CAUTION, _SHORT_TALK, _LONG_TALK = 0.7, 30.0, 300.0


class SpeakerCounter:
    """It has no state of its own: what it decides is in the tracker's speakers."""

    def __init__(self, tracker: Tracker, tuning: Tuning, settings: Settings) -> None:
        self._tracker, self._speakers, self._context = tracker, tracker.speakers, tracker.context
        self._tuning, self._counting, self._settings = tuning, tuning.counting, settings

    def try_birth(self) -> bool:
        """Add a candidate if the PLDA finds the last seconds unlike every speaker, once taken out of that speaker."""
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
        odds = np.minimum.reduce(llrs + boundaries, axis=1)
        best, heard = int(odds.argmax()), min(float(np.add.reduce(totals[:, -1])), _LONG_TALK)
        caution = self._counting.proposal + _CAUTION * math.log1p(heard / _SHORT_TALK)
        lead = float(odds[best]) - caution + self._counting.newcomer  # On the scale of the evidence.
        if lead < self._needed() or not self._make_room(lead):
            return False
        self._speakers.add(start, tails[best])
        self._tracker.recount()
        return True

    def try_split(self, column: int) -> int | None:
        """Add a candidate if a speaker's speech holds two voices, and return the first row that has changed."""
        speakers, context = self._speakers, self._context
        share = speakers.q[:, column]
        if self._is_full():
            return None
        if (leaving := propose_split(context, share, self._tracker.lcm, _SPLIT_ROWS, _SPLIT_SECONDS)) is None:
            return None
        start = int((leaving > 0).argmax())
        statistics, leaving = context.statistics[start:], leaving[start:]
        staying = share[start:] - leaving
        parts = speaker_statistics(statistics, np.column_stack([leaving, staying]))
        # The label stays with the greater part.
        leaving, part = (staying, parts[1]) if parts[0, -1] > parts[1, -1] else (leaving, parts[0])
        q, totals = speakers.q_after_split(column, start, leaving), np.vstack([self._tracker.totals, part])
        totals[column] -= part
        if pair_odds(context, q, totals, self._tuning)[-1, column] < self._needed() - _SPLIT_MARGIN:
            return None
        speakers.split(column, start, leaving)
        self._tracker.recount()
        return start

    def judge(self) -> None:
        """Say again who is a person and who a candidate, and merge at most one pair that is plainly one."""
        speakers = self._speakers
        if len(speakers) < 2:
            return
        if speakers.follow_labels(self._context.statistics[:, -1]):
            self._tracker.recount()
        pairs = self._pairs()
        nearest, odds = pairs.argmin(axis=1).tolist(), pairs.min(axis=1).tolist()
        for column in sorted(range(len(speakers)), key=odds.__getitem__):
            if self._is_surplus(column, nearest[column], odds[column]):
                self._merge(column, nearest[column])
                return
            speakers.confirmed[column] = self._is_person(column, pairs)
            speakers.likely[column] = odds[column] >= self._needed()

    def merge_with_hindsight(self) -> bool:
        """Merge the closest two speakers if, with the whole stream in view, they are one. Return whether they were."""
        if len(self._speakers) <= self._settings.speaker_floor:
            return False
        pairs = self._pairs()
        if pairs.min() >= self._needed(but=1) + self._counting.hindsight - _HINDSIGHT_MARGIN:
            return False
        self._merge(*divmod(int(pairs.argmin()), len(pairs)))
        return True

    def newcomers(self) -> list[int]:
        """Return the columns that have no final labels yet, and have said most of their words in the last seconds."""
        if all(published := self._speakers.published):
            return []
        is_new = (2 * self._tracker.earlier[:, -1] < self._tracker.totals[:, -1]).tolist()
        return [column for column, frames in enumerate(published) if is_new[column] and not frames]

    def shown(self) -> list[int]:
        """Return the newcomers who have a provisional label."""
        return [column for column in self.newcomers() if self._speakers.likely[column]]

    def as_people(self, also: list[int]) -> Floats | None:
        """Return the matrix that gives each candidate to the person most like them, or None if there is no need.

        The candidates in the columns `also` are taken for people.
        """
        is_person = [is_confirmed or column in also for column, is_confirmed in enumerate(self._speakers.confirmed)]
        if all(is_person):
            return None
        means = mean_vectors(self._tracker.totals)
        # Less a constant in each row, this is minus half the squared distance. So a person is their own nearest.
        nearness = means @ means.T - 0.5 * np.where(is_person, np.vecdot(means, means), np.inf)
        return np.eye(len(means), dtype=np.float32)[nearness.argmax(axis=1)]

    def _is_surplus(self, column: int, nearest: int, odds: float) -> bool:
        """Return whether to merge two speakers: they are plainly one, or a person's scraps hold back a candidate."""
        confirmed, seconds = self._speakers.confirmed, self._tracker.totals[:, -1]
        is_outgrown = confirmed[nearest] and not confirmed[column] and seconds[column] > _OUTGROWN * seconds[nearest]
        return odds < self._needed(but=confirmed[column]) - (0 if is_outgrown else _CANDIDATE_MARGIN)

    def _is_person(self, column: int, pairs: Floats) -> bool:
        """Of two who seem one, whoever users have seen more of stays a person."""
        speakers, seconds = self._speakers, self._tracker.totals[:, -1]
        published, is_confirmed = speakers.published, speakers.confirmed[column]
        odds = np.where(speakers.confirmed, pairs[column], np.inf)
        other = int(odds.argmin())
        if odds[other] == np.inf or speakers.is_pinned(column):
            return True
        if is_confirmed and (published[column], -column) > (published[other], -other):
            return True
        lead = float(odds[other]) - self._needed(but=is_confirmed)
        if published[column]:
            return lead >= -(_PERSON_MARGIN if is_confirmed else _RETURN_MARGIN)
        if seconds[column] < _CONFIRMATION_SECONDS:
            return False
        return bool(lead >= _BRIEF / seconds[column] + (0 if is_confirmed else self._lateness(column)))

    def _lateness(self, column: int) -> float:
        """Return what a newcomer needs more after a few have talked for long: one of them has more likely changed."""
        seconds, people = self._tracker.totals[:, -1], sum(self._speakers.confirmed)
        if not self._settings.speaker_floor <= people <= _FEW:
            return 0
        each = float(np.add.reduce(seconds) - seconds[column]) / people
        return _LATE * min(math.log(max(each / _USUAL_SECONDS_A_PERSON, 1)), 1)

    def _needed(self, but: int = 0) -> float:
        """Return the log odds that one more person needs, with all `but` so many of the confirmed taken as given."""
        is_expected = sum(self._speakers.confirmed) - but < self._settings.speaker_floor
        return self._counting.needed - _KNOWN_COUNT_EASE * is_expected

    def _pairs(self) -> Floats:
        return pair_odds(self._context, self._speakers.q, self._tracker.totals, self._tuning)

    def _is_full(self) -> bool:
        return len(self._speakers) + len(self._speakers.merges) >= self._settings.speaker_ceiling

    def _make_room(self, odds: float) -> bool:
        """Return whether a newcomer has room. At the ceiling, two speakers merge if they are closer than its `odds`."""
        if not self._is_full():
            return True
        pairs = self._pairs()
        if pairs.min() >= odds:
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
