"""Turns the tracker's posteriors into provisional, final and revised labels, each in time."""

from dataclasses import dataclass

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_FRAMES, FRAMES_PER_SECOND, SEGMENT_FRAMES, to_segments
from lcm_stream.base.state import Stateful
from lcm_stream.engine.stream.tracker import Tracker
from lcm_stream.lcm.front_end import Observation
from lcm_stream.lcm.labelling import Labelled, Labelling
from lcm_stream.lcm.tuning import Tuning
from lcm_stream.settings import Settings

_CONTEXT = to_segments(600)  # Past this, the oldest part is settled, so that time and memory stay flat.
_SETTLED_AT_ONCE = to_segments(120)
_HINDSIGHT_ROUNDS = 3


@dataclass(frozen=True)
class Stretch:
    is_final: bool
    start: int  # Frames.
    end: int
    turns: list[Labelled]  # `speaker` is a label.


class Labeller(Stateful):
    STATE = ("tracker", "_labelled", "_final", "_settled")

    def __init__(self, tuning: Tuning, settings: Settings, width: int) -> None:
        self.tracker = Tracker(tuning, settings, width)
        # An instant that is not labelled now waits a whole block more, so each deadline comes a block early.
        self._lag, self._final_lag = (
            int(seconds * FRAMES_PER_SECOND + 1e-6) - BLOCK_FRAMES
            for seconds in (settings.latency, settings.final_latency)
        )
        self._labelled = self._final = 0
        self._settled: Floats = np.zeros((0, 4))  # Revised labels of what the context has let go.

    def step(self, observation: Observation) -> None:
        context = self.tracker.context
        if context.length >= _CONTEXT:
            self.tracker.review(0)
            start = context.first * SEGMENT_FRAMES
            turns = self._label(start, start + _SETTLED_AT_ONCE * SEGMENT_FRAMES, confirmed_only=True)
            self._settled = np.concatenate([self._settled, np.reshape(turns, (-1, 4))])
            self.tracker.let_go(_SETTLED_AT_ONCE)
        self.tracker.step(observation)

    def due(self) -> list[Stretch]:
        """What must be said after a step."""
        context = self.tracker.context
        heard = (context.first + context.length) * SEGMENT_FRAMES
        return self._advance(heard - self._lag, heard - self._final_lag, ongoing=True)

    def finish(self, end: int) -> list[Stretch]:
        return self._advance(end, end, ongoing=False)

    def revised(self, end: int) -> list[Labelled]:
        """This re-estimates the tracker, so use a copy if the stream goes on."""
        for _ in range(_HINDSIGHT_ROUNDS):
            self.tracker.review(0)
        current = self.tracker.speakers.current
        settled = [Labelled(int(a), int(b), current(int(label)), sure) for a, b, label, sure in self._settled.tolist()]
        return settled + self._label(self.tracker.context.first * SEGMENT_FRAMES, end, confirmed_only=True)

    def _advance(self, labelled: int, final: int, ongoing: bool) -> list[Stretch]:
        if labelled <= self._labelled and final <= self._final:
            return []
        speakers, start = self.tracker.speakers, self._final
        everyone = self._labelling(start, ongoing, confirmed_only=False)
        stretches = []
        if final > self._labelled:  # No instant may be final before it has been provisional.
            stretches.append(Stretch(False, start, labelled, self._named(everyone, start, labelled)))
        if final > start:
            confirmed = everyone if all(speakers.confirmed) else self._labelling(start, ongoing, confirmed_only=True)
            for turn in (turns := confirmed.between(start, final)):
                speakers.published[turn.speaker] += turn.end - turn.start
            stretches.append(Stretch(True, start, final, self._with_labels(turns)))
            self._final = final
        if labelled > self._final:
            stretches.append(Stretch(False, self._final, labelled, self._named(everyone, self._final, labelled)))
        self._labelled = labelled
        return stretches

    def _label(self, start: int, end: int, confirmed_only: bool) -> list[Labelled]:
        return self._named(self._labelling(start, False, confirmed_only), start, end)

    def _named(self, labelling: Labelling, start: int, end: int) -> list[Labelled]:
        return self._with_labels(labelling.between(start, end))

    def _with_labels(self, turns: list[Labelled]) -> list[Labelled]:
        labels = self.tracker.speakers.labels
        return [Labelled(start, end, labels[column], confidence) for start, end, column, confidence in turns]

    def _labelling(self, since: int, ongoing: bool, confirmed_only: bool) -> Labelling:
        tracker = self.tracker
        q, totals = tracker.speakers.q[Labelling.first_row(tracker.context, since) :], tracker.totals
        if confirmed_only and not all(tracker.speakers.confirmed):
            q, totals = tracker.without_trials(q, totals)
        return Labelling(tracker.context, q, totals, since, ongoing)
