"""Cuts a live stream's speech into utterances for a recogniser: at pauses, and where the speaker changes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.events import Turn

# All in seconds.
_MARGIN = 0.3  # Kept on each side of speech, since labels can clip a word.
_SHORTEST = 0.2  # Less speech than this is the blurred edge of a turn, or a click.
_SHORTEST_TURN = 1.0  # A change of speaker is a cut once there is this much speech on each side.
_SEARCH = 3.0  # How far back a quiet moment is sought in speech that has no pause.
_QUIET_SPAN = 0.1


@dataclass(frozen=True, eq=False)
class Utterance:
    start: float
    samples: Floats  # Mono, at the engine's rate.
    channel: int | None = None

    @property
    def seconds(self) -> float:
        return len(self.samples) / SAMPLE_RATE


def quietest(samples: Floats, seconds: float) -> int:
    """Return the middle sample of the quietest stretch so long, where a cut is least likely to split a word."""
    if len(samples) <= (width := round(seconds * SAMPLE_RATE)):
        return len(samples)
    energy = np.cumsum(np.square(samples - samples.mean(), dtype=np.float64))
    return int(np.argmin(energy[width:] - energy[:-width])) + width // 2


def with_their_pauses(utterances: Sequence[Utterance]) -> Floats:
    """Return one channel's utterances as one signal from the start of the first, with silence between them."""
    places = [round((each.start - utterances[0].start) * SAMPLE_RATE) for each in utterances]
    signal = np.zeros(places[-1] + len(utterances[-1].samples), np.float32)
    for place, each in zip(places, utterances, strict=True):
        signal[place : place + len(each.samples)] = each.samples - each.samples.mean()
    return signal


class UtteranceCutter:
    """Holds audio until its labels say where to cut. Utterances never overlap, and what is not speech is dropped.

    `pause` is the least silence that ends an utterance, and `longest` the most seconds that one can have.
    """

    def __init__(self, pause: float, longest: float) -> None:
        self._pause, self._longest = pause, longest
        self._held: Floats = np.zeros(0, np.float32)
        self._first = 0  # The number of the first sample that is held.

    @property
    def start(self) -> float:
        """The time before which all is cut or dropped."""
        return self._first / SAMPLE_RATE

    @property
    def end(self) -> float:
        return (self._first + len(self._held)) / SAMPLE_RATE

    def push(self, samples: Floats) -> None:
        self._held = np.concatenate([self._held, samples], dtype=np.float32)

    def cut(self, turns: Sequence[Turn], labelled_until: float, final_until: float, ended: bool) -> Iterator[Utterance]:
        """Yield the utterances that are complete. `turns` are the best labels since `start`, in order."""
        until = min(labelled_until, self.end)
        while speech := [t for t in turns if min(t.end, until) - max(t.start, self.start) >= _SHORTEST]:
            begin = max(self.start, speech[0].start - _MARGIN)
            if (end := self._end_of_first(speech, begin, until, ended)) is None:
                self._take(min(begin, final_until - _MARGIN))
                return
            self._take(begin)
            yield Utterance(self.start, self._take(end))
        self._take(min(final_until, until) - _SHORTEST - _MARGIN)

    def _end_of_first(self, speech: list[Turn], begin: float, until: float, ended: bool) -> float | None:
        """Return where the first utterance ends, or None if it may still go on."""
        limit, last = begin + self._longest, speech[0]
        for turn in speech[1:]:
            if last.end + _MARGIN > limit:
                break
            if turn.start - last.end >= self._pause:
                return min(last.end + _MARGIN, (last.end + turn.start) / 2)
            is_handed_over = turn.speaker != last.speaker and turn.start > last.end - _MARGIN
            is_clear = min(last.end - begin, min(turn.end, until) - turn.start) >= _SHORTEST_TURN
            if is_handed_over and is_clear:
                return self._quietest(last.end - _MARGIN, min(turn.start + _MARGIN, limit))
            last = max(last, turn, key=lambda each: each.end)
        if min(last.end + _MARGIN, until) > limit:
            return self._quietest(limit - _SEARCH, limit)
        return min(last.end + _MARGIN, until) if ended or until - last.end >= self._pause else None

    def _quietest(self, start: float, end: float) -> float:
        samples = self._held[self._index(start) : self._index(end)]
        return start + quietest(samples, _QUIET_SPAN) / SAMPLE_RATE if len(samples) else end

    def _index(self, time: float) -> int:
        return min(max(round(time * SAMPLE_RATE) - self._first, 0), len(self._held))

    def _take(self, until: float) -> Floats:
        count = self._index(until)
        taken, self._held = self._held[:count].copy(), self._held[count:]
        self._first += count
        return taken
