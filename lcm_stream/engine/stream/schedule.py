"""When things happen in a stream: what is re-estimated at each block, and which labels are then due."""

from dataclasses import dataclass

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_FRAMES, BLOCK_SEGMENTS, FRAMES_PER_SECOND, SEGMENT_FRAMES, to_segments
from lcm_stream.base.state import Stateful, schema
from lcm_stream.engine.decoding.decoder import FrameTurn, TurnDecoder, first_row_needed
from lcm_stream.engine.stream.counting import SpeakerCounter
from lcm_stream.engine.stream.history import pack_turns, unpack_turns
from lcm_stream.engine.stream.tracker import Tracker
from lcm_stream.models.interface.front_end import Observation
from lcm_stream.models.interface.tuning import Tuning
from lcm_stream.settings import Settings

# A review looks for two people in whoever has said most of late, and judges who exists. The more that speaker has
# said, the more it costs, and the longer a newcomer must talk to stand out in it. So it waits longer.
_LATELY = to_segments(5)
_REVIEW_PERIODS = ((15, to_segments(2.5)), (70, to_segments(5)), (120, to_segments(10)), (np.inf, to_segments(20)))
_YOUNG = to_segments(60)
# It first re-estimates the last seconds; and so often, or in a young stream, the last minutes.
_PARTLY_REVIEWED, _FULL_REVIEW_PERIOD, _REVIEWED = to_segments(15), to_segments(60), to_segments(120)
_CONTEXT = to_segments(600)  # Past this, the oldest part is settled, so that time and memory stay flat.
_SETTLED_AT_ONCE = to_segments(120)
_HINDSIGHT_ROUNDS = 3
_LOOK_AHEAD = 2 * BLOCK_SEGMENTS  # The last words are re-estimated until this much has followed them.
_LONGEST_SKIP = to_segments(4)
_SAME_VOICE_LLR = 1.0


@dataclass(frozen=True)
class DueLabels:
    is_final: bool
    start: int  # Frames.
    end: int
    turns: list[FrameTurn]  # `speaker` is a label.


class Schedule(Stateful):
    STATE = schema(tracker="tracker", labelled="_labelled", final="_final", settled="_settled")

    def __init__(self, tuning: Tuning, settings: Settings, width: int) -> None:
        self.tracker = Tracker(tuning.estimation, settings.final_latency, width)
        self._counter, self._tuning = SpeakerCounter(self.tracker, tuning, settings), tuning
        # An instant that is not labelled now waits a whole block more, so each deadline comes a block early.
        self._lag, self._final_lag = (
            int(seconds * FRAMES_PER_SECOND + 1e-6) - BLOCK_FRAMES
            for seconds in (settings.latency, settings.final_latency)
        )
        self._labelled = self._final = 0
        self._settled = b""  # The revised turns of what the context has let go, packed.

    def step(self, observation: Observation, sound: Floats) -> None:
        """Take a block, and bring the speakers and their posteriors up to date."""
        tracker, context = self.tracker, self.tracker.context
        if context.length >= _CONTEXT:
            self._settle()
        tracker.add(observation, sound)
        if not tracker.speakers:
            if context.has_speech:
                tracker.speakers.add(0, np.ones(context.length, np.float32))
                tracker.recount()
            return
        self._follow(observation)
        self._review_if_due()
        if tracker.speakers.published.count(0) > 1:
            tracker.speakers.renumber(self._counter.shown())

    def due(self) -> list[DueLabels]:
        """Return what must be said after a step."""
        context = self.tracker.context
        heard = (context.first + context.length) * SEGMENT_FRAMES
        return self._advance(heard - self._lag, heard - self._final_lag, ongoing=True)

    def finish(self, end: int) -> list[DueLabels]:
        """Return the labels that remain when the stream ends at this frame."""
        return self._advance(end, end, ongoing=False)

    def revised(self, end: int) -> list[FrameTurn]:
        """Return the whole stream's turns with hindsight. This changes the speakers, so use a copy if it goes on."""
        speakers = self.tracker.speakers
        for _ in range(_HINDSIGHT_ROUNDS):
            self._review_all()
        while self._counter.merge_with_hindsight():
            self.tracker.estimate(0)
        speakers.confirmed = [True] * len(speakers)
        settled = [FrameTurn(a, b, speakers.current(who), p) for a, b, who, p in unpack_turns(self._settled)]
        return settled + self._confirmed_turns(self.tracker.context.first * SEGMENT_FRAMES, end)

    def _follow(self, observation: Observation) -> None:
        """Re-estimate the last seconds, and look for a newcomer in them."""
        tracker, context = self.tracker, self.tracker.context
        renewed = len(observation.statistics)
        if sum(context.statistics[-max(renewed, _LOOK_AHEAD) :, -1].tolist()) <= 0.05:
            return  # In silence there is nothing new to learn.
        # That a turn goes on is judged on the last block, which says nothing of older rows that were rewritten.
        may_skip = renewed <= _LOOK_AHEAD and (context.first + context.length) % _LONGEST_SKIP
        if may_skip and self._turn_goes_on():
            tracker.recount(earlier_too=False)
            return
        tracker.estimate(tracker.recent)
        if observation.is_guess:
            return
        if context.is_certainly_speech and self._counter.try_birth():
            tracker.estimate(tracker.recent)
        if self._counter.newcomers():
            self._counter.judge()

    def _review_if_due(self) -> None:
        tracker, context = self.tracker, self.tracker.context
        heard = context.first + context.length
        if heard % _REVIEW_PERIODS[0][1]:
            return
        busiest = int((context.statistics[-_LATELY:, -1] @ tracker.speakers.q[-_LATELY:]).argmax())
        period = next(period for seconds, period in _REVIEW_PERIODS if tracker.totals[busiest, -1] < seconds)
        if heard % period:
            return
        if heard < _YOUNG or heard % _REVIEW_PERIODS[1][1] == 0:
            estimated = _REVIEWED if heard < _YOUNG or heard % _FULL_REVIEW_PERIOD == 0 else _PARTLY_REVIEWED
            tracker.estimate(min(max(0, context.length - estimated), tracker.recent))
        # What a well-known person says changes little of who exists.
        is_known = tracker.speakers.confirmed[busiest] and period > _REVIEW_PERIODS[0][1]
        if self._split(busiest) or not is_known or heard % _REVIEW_PERIODS[-1][1] == 0:
            self._counter.judge()

    def _turn_goes_on(self) -> bool:
        """Return whether the block plainly carries on a turn, which is much cheaper to see than to work out."""
        tracker = self.tracker
        latest = tracker.speakers.q[-1].tolist()
        if max(latest) <= 0.98 or self._counter.newcomers() or tracker.context.length <= 4:
            return False
        newest = np.add.reduce(tracker.context.statistics[-BLOCK_SEGMENTS - 1 :])
        llrs = self._tuning.calibration.llr(newest, tracker.totals).tolist()
        return llrs.pop(latest.index(max(latest))) < _SAME_VOICE_LLR < min(llrs, default=np.inf)

    def _split(self, column: int) -> bool:
        """Try to split a speaker, and return whether they were."""
        if (start := self._counter.try_split(column)) is not None:
            self.tracker.estimate(min(start, self.tracker.recent))
        return start is not None

    def _review_all(self) -> None:
        if self.tracker.speakers:
            self.tracker.estimate(0)
            for column in range(len(self.tracker.speakers)):
                self._split(column)
            self._counter.judge()

    def _settle(self) -> None:
        self._review_all()
        start = self.tracker.context.first * SEGMENT_FRAMES
        turns = self._confirmed_turns(start, start + _SETTLED_AT_ONCE * SEGMENT_FRAMES)
        self._settled += pack_turns(turns)
        speakers = self.tracker.speakers
        for turn in turns:  # A label that is kept must not go to someone else.
            speakers.published[speakers.labels.index(turn.speaker)] += 1
        if (moves := self._counter.as_people([])) is not None:
            speakers.q[:_SETTLED_AT_ONCE] = speakers.q[:_SETTLED_AT_ONCE] @ moves
            self.tracker.recount()
        self.tracker.let_go(_SETTLED_AT_ONCE)

    def _advance(self, labelled: int, final: int, ongoing: bool) -> list[DueLabels]:
        if labelled <= self._labelled and final <= self._final:
            return []
        start, newcomers = self._final, self._counter.shown()
        everyone, due = self._decoder(start, ongoing, newcomers), []
        if final > self._labelled:  # No instant may be final before it has been provisional.
            due.append(DueLabels(False, start, labelled, self._with_labels(everyone.between(start, labelled))))
        if final > start:
            confirmed = self._decoder(start, ongoing, []) if newcomers else everyone
            self._publish(turns := confirmed.between(start, final), final)
            due.append(DueLabels(True, start, final, self._with_labels(turns)))
            self._final = start = final
        if labelled > start:
            due.append(DueLabels(False, start, labelled, self._with_labels(everyone.between(start, labelled))))
        self._labelled = labelled
        return due

    def _publish(self, turns: list[FrameTurn], end: int) -> None:
        speakers, first = self.tracker.speakers, self.tracker.context.first
        rows = min(end // SEGMENT_FRAMES - first, len(speakers.q))
        speakers.told = np.concatenate([speakers.told, np.full(rows - len(speakers.told), -1)])
        for turn in turns:
            speakers.published[turn.speaker] += turn.end - turn.start
            speakers.told[turn.start // SEGMENT_FRAMES - first : turn.end // SEGMENT_FRAMES - first] = turn.speaker

    def _confirmed_turns(self, start: int, end: int) -> list[FrameTurn]:
        return self._with_labels(self._decoder(start, ongoing=False, newcomers=[]).between(start, end))

    def _with_labels(self, turns: list[FrameTurn]) -> list[FrameTurn]:
        labels = self.tracker.speakers.labels
        return [FrameTurn(start, end, labels[column], confidence) for start, end, column, confidence in turns]

    def _decoder(self, since: int, ongoing: bool, newcomers: list[int]) -> TurnDecoder:
        """Return the turns of the confirmed people, and of these candidates."""
        tracker = self.tracker
        q, totals = tracker.speakers.q[first_row_needed(tracker.context, since) :], tracker.totals
        if (moves := self._counter.as_people(newcomers)) is not None:
            q, totals = q @ moves, moves.T @ totals
        return TurnDecoder(tracker.context, q, totals, self._tuning, since, ongoing)
