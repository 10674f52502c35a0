"""The two plain ways to show events: JSON Lines, and a line a turn."""

import time
from collections.abc import Callable

from lcm_stream.clients.display.state import DisplayState, StreamState, notice_of
from lcm_stream.clients.terminal.text import clock, printable, turn_line, who
from lcm_stream.clients.terminal.words import HeardWords
from lcm_stream.events import End, Event, Final, Speaker, Turn
from lcm_stream.timeline import JoinedTurns
from lcm_stream.wire.encoding import event_json

# Takes a stream, a speaker, a name, and whether to save the voice.
Namer = Callable[[str, str, str, bool], None]

_LONGEST_LINE = 10.0  # Seconds: a longer turn is printed in pieces, so that lines keep coming.
_BACKLOG_NOTE_SECONDS = 10.0


class View:
    """JSON Lines."""

    def add(self, event: Event) -> None:
        print(event_json(event), flush=True)

    def add_words(self, heard: HeardWords) -> None:
        if heard.words:
            print(heard.json(), flush=True)

    def refresh(self) -> None:
        pass

    def close(self) -> None:
        pass


class StateView(View):
    def __init__(self) -> None:
        self.display = DisplayState()

    def close(self) -> None:
        for state in self.display.streams.values():
            print(summary(state), flush=True)


class Lines(StateView):
    """A line for each final turn. Whatever else is said starts with #."""

    def __init__(self) -> None:
        super().__init__()
        self._open: dict[str, list[Turn]] = {}
        self._hints: dict[str, str | None] = {}
        self._next_backlog_note = 0.0

    def add(self, event: Event) -> None:
        state = self.display.add(event)
        if isinstance(event, Final):
            turns = JoinedTurns([*self._open.get(event.stream, []), *event.turns]).turns
            self._open[event.stream] = [t for t in turns if t.end == event.end and t.end - t.start < _LONGEST_LINE]
            self._print(event.stream, [turn for turn in turns if turn not in self._open[event.stream]])
        elif isinstance(event, End):
            self._print(event.stream, self._open.pop(event.stream, []))
        elif isinstance(event, Speaker) and (event.same_as or event.name):
            self._remark(event.stream, f"{event.speaker} is {event.same_as or event.name}")
        if (hint := notice_of(event) or state.hint) and hint != self._hints.get(event.stream):
            self._remark(event.stream, hint)
        self._hints[event.stream] = hint

    def add_words(self, heard: HeardWords) -> None:
        for first, speaker, text in heard.lines():
            self._remark(heard.stream, f"{clock(first.start)} {speaker}: {text}")
        if heard.is_behind and time.monotonic() >= self._next_backlog_note:
            self._next_backlog_note = time.monotonic() + _BACKLOG_NOTE_SECONDS
            self._remark(heard.stream, heard.backlog_note)

    def close(self) -> None:
        for stream, turns in self._open.items():
            self._print(stream, turns)
        super().close()

    def _print(self, stream: str, turns: list[Turn]) -> None:
        for turn in turns:
            print(f"{printable(stream)} {turn_line(turn)}", flush=True)

    def _remark(self, stream: str, text: str) -> None:
        print(printable(f"# {stream}: {text}"), flush=True)


def summary(state: StreamState) -> str:
    talk = state.timeline.talk_time()
    total = sum(talk.values())
    shares = [
        f"{who(speaker, state.timeline.name_of(speaker))} {clock(seconds)} ({seconds / total:.0%})"
        for speaker, seconds in sorted(talk.items(), key=lambda item: -item[1])
        if seconds
    ]
    return f"# {printable(state.name)}: {clock(state.heard)} heard; talk time: {', '.join(shares) or 'none'}"
