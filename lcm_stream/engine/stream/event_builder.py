"""Puts labels into events: numbers them, and says when a speaker is new, named or merged."""

from collections.abc import Iterable
from typing import Any, TypeVar

from lcm_stream.base.clock import FRAMES_PER_SECOND
from lcm_stream.base.state import Stateful, schema
from lcm_stream.engine.stream.lanes import ChannelTurn, Due
from lcm_stream.engine.voices.matching import Names
from lcm_stream.events import Event, Final, Provisional, Speaker, Turn

_Event = TypeVar("_Event", bound=Event)


def speaker_id(label: int) -> str:
    return f"S{label}"


def to_seconds(frame: int, duration: float) -> float:
    return min(frame / FRAMES_PER_SECOND, duration)


def to_turns(turns: Iterable[ChannelTurn], names: Names, duration: float) -> list[Turn]:
    return [
        Turn(
            to_seconds(start, duration),
            to_seconds(end, duration),
            speaker,
            round(confidence, 3),
            names.of(speaker),
            channel,
        )
        for start, end, label, confidence, channel in turns
        if (speaker := speaker_id(label))
    ]


class EventBuilder(Stateful):
    STATE = schema(names="names", announced="announced", heard="heard", seq="_seq", merges="_merges")

    def __init__(self, stream: str, names: Names) -> None:
        self.stream, self.names = stream, names
        self.announced: dict[str, str | None] = {}  # Each speaker's name, as subscribers know it.
        self.heard = 0.0
        self._seq = self._merges = 0

    def event(self, kind: type[_Event], **fields: Any) -> _Event:
        self._seq += 1
        return kind(stream=self.stream, seq=self._seq, heard=self.heard, **fields)

    def labels(self, due: Due) -> list[Event]:
        turns = tuple(to_turns(due.turns, self.names, self.heard))
        start, end = to_seconds(due.start, self.heard), to_seconds(due.end, self.heard)
        kind = Final if due.is_final else Provisional
        return [*self.introduce(turns), self.event(kind, start=start, end=end, turns=turns)]

    def introduce(self, turns: Iterable[Turn]) -> list[Event]:
        events: list[Event] = []
        for turn in turns:
            if turn.speaker not in self.announced:
                self.announced[turn.speaker] = turn.name
                events.append(self.event(Speaker, speaker=turn.speaker, change="new", name=turn.name))
        return events

    def changes(self, merges: list[list[int]]) -> list[Event]:
        events: list[Event] = []
        for gone, kept in (map(speaker_id, merge) for merge in merges[self._merges :]):
            if gone in self.names.given:
                self.names.given.setdefault(kept, self.names.given.pop(gone))
            self.announced.pop(gone, None)
            events.append(self.event(Speaker, speaker=gone, change="merged", same_as=kept))
        self._merges = len(merges)
        for speaker, known in self.announced.items():
            if (name := self.names.of(speaker)) != known:
                self.announced[speaker] = name
                events.append(self.event(Speaker, speaker=speaker, change="named", name=name))
        return events
