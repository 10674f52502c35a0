"""The block-wise LCM: re-estimates the last seconds at every block, and decides how many speakers there are."""

import math
from functools import cache

import numpy as np

from lcm_stream.base.arrays import Floats, Integers
from lcm_stream.base.clock import BLOCK_SEGMENTS, to_segments
from lcm_stream.base.state import Stateful
from lcm_stream.engine.stream.speakers import Speakers
from lcm_stream.lcm.context import Context
from lcm_stream.lcm.front_end import Observation
from lcm_stream.lcm.loop import speaker_statistics
from lcm_stream.lcm.splits import propose_split
from lcm_stream.lcm.tuning import Tuning
from lcm_stream.settings import Settings

_RECENT = to_segments(6)  # At the least, this much is re-estimated at every block,
_REVIEWED = to_segments(120)  # and this much,
_REVIEW_PERIOD = to_segments(10)  # this often;
_YOUNG, _YOUNG_PERIOD = to_segments(60), to_segments(1)  # and more often at first, when that is cheap and matters most.
_NEWCOMER_SEGMENTS = (3, 4, 6, 8, 11, 14, 18, 24, 32)  # How far back a new speaker may have started.
_LEAST_SECONDS = 0.4  # A speaker with less speech than this is not one.
_STEADY_LEAD, _LONGEST_STEADY = 0.2, to_segments(2)
_KNOWN_COUNT_EASE = 1.0  # While people who are known to be there are still missing, less evidence will do.


class Tracker(Stateful):
    STATE = ("context", "speakers", "totals", "_earlier", "_recent")

    def __init__(self, tuning: Tuning, settings: Settings, width: int) -> None:
        self.context, self.speakers = Context(tuning, width), Speakers(width)
        self._tuning, self._settings = tuning, settings
        self._reach = max(_RECENT, to_segments(settings.final_latency) + 2 * BLOCK_SEGMENTS)
        self._recent = 0  # The first row that is re-estimated at every block.
        self._earlier: Floats = np.zeros((0, width), np.float32)  # Each speaker's statistics before that row.
        self.totals: Floats = self._earlier  # And in all.

    def step(self, observation: Observation) -> None:
        context, speakers = self.context, self.speakers
        context.add(observation)
        latest = speakers.q[-1:] if len(speakers.q) else np.zeros((1, len(speakers)), np.float32)
        speakers.q = np.concatenate([speakers.q, *[latest] * BLOCK_SEGMENTS])
        if (recent := context.length - self._reach) > self._recent:
            rows = slice(self._recent, recent)
            self._earlier = self._earlier + speaker_statistics(context.statistics[rows], speakers.q[rows])
            self._recent = recent

        if not speakers:
            if context.has_speech:
                speakers.add(0, np.ones(context.length, np.float32))
                self._recount()
            return
        # In silence there is nothing new to learn, once the last words have had their look-ahead.
        is_speech = sum(context.statistics[-2 * BLOCK_SEGMENTS :, -1].tolist()) > 0.05
        heard = context.first + context.length
        if is_speech and heard % _LONGEST_STEADY and self._is_steady():
            self._recount(earlier_too=False)
        elif is_speech:
            self._estimate(self._recent)
            if context.is_surely_speech and self._try_birth():
                self._estimate(self._recent)
            if not all(speakers.confirmed):
                self._judge_speakers()
        if heard % (_YOUNG_PERIOD if heard < _YOUNG else _REVIEW_PERIOD) == 0:
            self.review(max(0, context.length - max(_REVIEWED, self._reach)), everyone=False)

    def review(self, start: int, everyone: bool = True) -> None:
        """Re-estimate from row `start` with hindsight, and try to split each speaker, or the busiest of late."""
        if not self.speakers:
            return
        self._estimate(start)
        lately = speaker_statistics(self.context.statistics[-_REVIEW_PERIOD:], self.speakers.q[-_REVIEW_PERIOD:])
        for column in range(len(self.speakers)) if everyone else [int(lately[:, -1].argmax())]:
            if self._try_split(column, start):
                self._estimate(start)
        self.context.measure_distance(self.totals)
        self._judge_speakers()

    def without_trials(self, q: Floats, totals: Floats) -> tuple[Floats, Floats]:
        """As if each speaker on trial were the confirmed one that is most like it."""
        confirmed = np.array(self.speakers.confirmed)
        nearest = np.where(confirmed, self.context.plda.evidence_between(totals, totals), np.inf).argmin(axis=1)
        moves = np.eye(len(confirmed), dtype=np.float32)[np.where(confirmed, np.arange(len(confirmed)), nearest)]
        return q @ moves, moves.T @ totals

    def let_go(self, count: int) -> None:
        """Fold the oldest rows into their speakers' statistics."""
        speakers = self.speakers
        speakers.settled = speakers.settled + speaker_statistics(self.context.statistics[:count], speakers.q[:count])
        speakers.q = speakers.q[count:]
        self.context.let_go(count)
        self._recent -= count

    def _estimate(self, start: int) -> None:
        q = self.speakers.q
        if len(self.speakers) > 1:
            scorers = self._tuning.scorers(self.context.plda)
            settled = self._earlier if start == self._recent else self._statistics_before(start)
            q[start:] = self._tuning.lcm(*scorers).run(
                self.context.segments(start), q[start:], len(scorers), settled, q[start - 1] if start else None
            )
        self._recount(earlier_too=start != self._recent)

    def _statistics_before(self, row: int) -> Floats:
        return self.speakers.settled + speaker_statistics(self.context.statistics[:row], self.speakers.q[:row])

    def _recount(self, earlier_too: bool = True) -> None:
        recent = self._recent
        if earlier_too:
            self._earlier = self._statistics_before(recent)
        self.totals = self._earlier + speaker_statistics(self.context.statistics[recent:], self.speakers.q[recent:])

    def _needed(self, evidence: float, others: int = 0) -> float:
        """The bar for one more speaker, where all but `others` of the confirmed ones are taken as given."""
        confirmed = sum(self.speakers.confirmed) - others
        surcharge = self._tuning.surcharge(confirmed)
        is_missing = confirmed < (self._settings.speakers or 0)
        return evidence + (min(surcharge, -_KNOWN_COUNT_EASE) if is_missing else surcharge)

    def _is_full(self) -> bool:
        return len(self.speakers) + len(self.speakers.merges) >= self._settings.speaker_ceiling

    def _is_steady(self) -> bool:
        """Most blocks plainly carry on a turn, which is much cheaper to see than to work out."""
        latest, steady = self.speakers.q[-1].tolist(), self._tuning.steady
        if steady is None or max(latest) <= 0.98 or not all(self.speakers.confirmed) or self.context.length <= 4:
            return False
        newest, voices = np.add.reduce(self.context.statistics[-BLOCK_SEGMENTS - 1 :]), self.totals[:, :-1]
        shares = (voices @ newest[:-1] * self.totals[:, -1] / (np.vecdot(voices, voices) * newest[-1] + 1e-9)).tolist()
        own = shares.pop(latest.index(max(latest)))
        return own > steady and own - _STEADY_LEAD >= max(shares, default=-np.inf)

    def _try_birth(self) -> bool:
        """Are the last seconds unlike every known speaker, once they are taken out of that speaker?"""
        start = max(0, self.context.length - _NEWCOMER_SEGMENTS[-1] - 2)
        statistics, q = self.context.statistics[start:], self.speakers.q[start:]
        tails, onsets, preceding = _tails(len(statistics))
        newcomers = tails @ statistics
        taken_out = (tails[:, None, :] * q.T).reshape(-1, len(q)) @ statistics
        others = self.totals - taken_out.reshape(len(tails), *self.totals.shape)
        others[:, :, -1] = np.maximum(others[:, :, -1], 0)
        evidence = self.context.plda.evidence(newcomers[:, None], others)
        evidence = np.where(others[:, :, -1] < _LEAST_SECONDS / 2, np.minimum(evidence, 0), evidence)
        needed = self._needed(self._tuning.birth)
        # Where no change of speaker is likely, it takes more to stand apart from whoever spoke just before.
        change = np.minimum(onsets @ self.context.switch(start), 0.95)[:, None]
        odds = np.minimum.reduce(evidence - self._tuning.onset * np.log1p(q[preceding] * (1 / change - 2)), axis=1)
        odds[newcomers[:, -1] < _LEAST_SECONDS] = -np.inf
        best = int(odds.argmax())
        if odds[best] < needed or not self._make_room(float(evidence[best].min())):
            return False
        self.speakers.add(start, tails[best])
        self._recount()
        return True

    def _try_split(self, column: int, start: int) -> bool:
        speakers, statistics = self.speakers, self.context.statistics[start:]
        if self._is_full():
            return False
        evidence, leaving = propose_split(statistics, speakers.q[start:, column], self.context.plda)
        if evidence < self._needed(self._tuning.split):
            return False
        # The label stays with the part that is more like all that has carried it so far.
        staying = speakers.q[start:, column] - leaving
        parts = speaker_statistics(statistics, np.column_stack([leaving, staying]))
        older = self._statistics_before(start)[column]
        if older[-1] > parts[:, -1].min():
            swap = bool(np.diff(self.context.plda.evidence(parts, older))[0] > 0)
        else:
            final = slice(0, max(0, len(leaving) - to_segments(self._settings.final_latency)))
            swap = bool((leaving - staying)[final] @ statistics[final, -1] > 0)
        speakers.split(column, start, staying if swap else leaving)
        self._recount()
        return True

    def _make_room(self, evidence: float) -> bool:
        """At the ceiling, a newcomer gets in only if two speakers are closer to each other than it is to any."""
        if not self._is_full():
            return True
        pairs = self._pair_evidence(self.totals)
        if pairs.min() >= evidence:
            return False
        self._merge(*divmod(int(pairs.argmin()), len(pairs)))
        return True

    def _judge_speakers(self) -> None:
        """Confirm those on trial who stand apart, and merge at most one pair that does not."""
        speakers, tuning = self.speakers, self._tuning
        if len(speakers) < 2:
            return
        totals = self.totals
        pairs = self._pair_evidence(totals)
        nearest, evidence, seconds = pairs.argmin(axis=1).tolist(), pairs.min(axis=1).tolist(), totals[:, -1].tolist()
        familiar = math.log(min(sum(seconds) / len(seconds), 100) / 15 + 0.2)
        for column in sorted(range(len(speakers)), key=evidence.__getitem__):
            if speakers.confirmed[column]:
                apart = not speakers.confirmed[nearest[column]] or evidence[column] >= self._needed(tuning.merge, 1)
            else:
                apart = evidence[column] >= self._needed(tuning.doubt) and seconds[column] >= _LEAST_SECONDS
                sure = evidence[column] >= self._needed(tuning.confirmation + tuning.caution * familiar)
                speakers.confirmed[column] = sure and seconds[column] >= tuning.confirmation_seconds
            if not apart:
                self._merge(column, nearest[column])
                return

    def _pair_evidence(self, totals: Floats) -> Floats:
        pairs = self.context.plda.evidence_between(totals, totals)
        faint = totals[:, -1] < _LEAST_SECONDS / 2
        pairs = np.where(faint | faint[:, None], np.minimum(pairs, 0), pairs)
        pairs.flat[:: len(pairs) + 1] = np.inf
        return pairs

    def _merge(self, first: int, second: int) -> None:
        # There are never more labels than the ceiling, so one is retired only while there are plenty to spare.
        spare = 2 * (len(self.speakers) + len(self.speakers.merges)) <= self._settings.max_speakers
        self.speakers.merge(first, second, retire=spare and not self._settings.speakers)
        self._recount()


@cache
def _tails(rows: int) -> tuple[Floats, Floats, Integers]:
    """For each candidate newcomer: a mask of its rows, one of the rows around its start, and a row before that."""
    beyond = np.arange(rows, 0, -1) - np.minimum(_NEWCOMER_SEGMENTS, rows)[:, None]
    preceding = np.maximum(rows - 2 - np.array(_NEWCOMER_SEGMENTS), 0)
    return (beyond <= 0).astype(np.float32), (np.abs(beyond) <= 1).astype(np.float32), preceding
