"""Prints a stream's turns as each one ends, in the lines that a whole recording gets."""

from collections.abc import Iterable
from dataclasses import replace

from lcm_stream.clients.terminal.text import turn_line
from lcm_stream.events import End, Event, Final, Provisional, Revised, Speaker, Turn
from lcm_stream.timeline import JoinedTurns, Timeline


class TurnPrinter:
    def __init__(self, tier: str) -> None:
        self._kinds = {"final": (Final,), "provisional": (Provisional, Final), "revised": (Revised,)}[tier]
        self._names = Timeline()
        self._waiting: list[Turn] = []
        self._labelled_until = 0.0

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, Speaker):
                self._names.add(event)
            elif isinstance(event, End):
                self._print(len(self._waiting))
            elif isinstance(event, Revised) and isinstance(event, self._kinds):
                self._waiting = list(event.turns)
            elif isinstance(event, Provisional | Final) and isinstance(event, self._kinds):
                self._extend(event)

    def _extend(self, event: Provisional | Final) -> None:
        since, self._labelled_until = self._labelled_until, max(self._labelled_until, event.end)
        new = (replace(turn, start=max(turn.start, since)) for turn in event.turns if turn.end > since)
        self._waiting = JoinedTurns([*self._waiting, *new]).turns
        going_on = (index for index, turn in enumerate(self._waiting) if turn.end >= self._labelled_until - 1e-6)
        self._print(next(going_on, len(self._waiting)))

    def _print(self, count: int) -> None:
        for turn in self._waiting[:count]:
            print(turn_line(replace(turn, name=self._names.name_of(turn.speaker) or turn.name)), flush=True)
        del self._waiting[:count]
