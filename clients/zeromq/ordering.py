"""Puts one run's events in order, from wherever they come."""

import heapq
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

from lcm_stream.events import End, Error, Event, Final, Provisional, Speaker, Status

_MOST_HELD = 10_000
_IN_FLIGHT_SECONDS = 0.25  # Time enough for what has been published to arrive.
_QUIET_SECONDS = 2.0  # A running stream beats more often than this, so its end may have been dropped.


class EventOrder:
    """How far one run has been delivered, and what has come too early to be."""

    def __init__(self, status: Status) -> None:
        self.status = status  # The one that is furthest on.
        self.first_seen = self.last_seen = time.monotonic()
        self.last_fetched, self.fetched_after = 0.0, -1
        self.was_running = not status.ended
        self.has_begun = self.has_ended = self.is_lost = False
        self.seq = 0  # Delivered up to here.
        self.covered = 0  # Every lasting event up to here is delivered or held.
        self._known = 0  # The publish socket has shown that there are events up to here.
        self._final_until = 0.0
        self._held: list[tuple[int, int, Event]] = []  # A heap.
        self._remarks: deque[Event] = deque(maxlen=100)  # Those that have no number of their own.
        self._order = count()

    @property
    def has_hole(self) -> bool:
        return self.has_begun and not self.is_lost and self._known > self.seq

    @property
    def needs_checking(self) -> bool:
        """Whether the run's last events may have been dropped, with nothing after them to show it."""
        is_open = self.has_begun and not self.is_done
        patience = _IN_FLIGHT_SECONDS if self.status.ended else _QUIET_SECONDS
        return is_open and time.monotonic() - self.last_seen > patience

    @property
    def is_done(self) -> bool:
        return self.is_lost or (self.has_ended and self.seq >= max(self._known, self.status.seq))

    def wants_page(self, is_drained: bool) -> bool:
        """Whether to ask for a snapshot. One that brought nothing new is not asked for again at once."""
        is_too_soon = self.fetched_after == self.covered and time.monotonic() - self.last_fetched < _IN_FLIGHT_SECONDS
        return not is_too_soon and (self.has_hole or (self.needs_checking and is_drained))

    def take_live(self, event: Event) -> None:
        self.last_seen, self._known = time.monotonic(), max(self._known, event.seq)
        if isinstance(event, Status):
            self.note(event)
        if isinstance(event, Status | Error):
            if self.has_begun or isinstance(event, Error):
                self._remarks.append(event)
        elif len(self._held) < _MOST_HELD:
            self._hold(event)

    def note(self, status: Status) -> None:
        if status.seq > self.status.seq or (status.seq == self.status.seq and not self.status.ended):
            self.status = status
        if not self.has_begun:
            self._known = max(self._known, status.seq)

    def take_page(self, status: Status, events: list[Event], through: int) -> None:
        self.note(status)
        for event in events:
            if isinstance(event, Error):  # It stands for all labels up to its number, so none may get ahead of it.
                self._held = sorted(held for held in self._held if held[0] > event.seq or isinstance(held[2], Speaker))
            self._hold(event)
        self.last_seen, self._known = time.monotonic(), max(self._known, status.seq)
        self.covered = max(self.covered, through)

    def due(self) -> Iterator[Event]:
        """Yield all that can be delivered now."""
        if not self.has_begun:
            self.has_begun = True
            yield self.status
        while True:
            # A status is not held up by a hole; an error keeps its place among the events.
            while self._remarks and (self._remarks[0].seq <= self.seq or isinstance(self._remarks[0], Status)):
                yield self._remarks.popleft()
            if self._held and self._held[0][0] <= self.covered + 1:
                if (event := heapq.heappop(self._held)[2]).seq > self.seq:
                    yield self._delivered(event)
            elif self.covered > self.seq:
                self.seq = self.covered
            else:
                return

    def skip_hole(self, why: str) -> Iterator[Event]:
        """Say what lies in the next hole, and go on after it."""
        labels = (event for *_, event in sorted(self._held) if isinstance(event, Final | Provisional))
        until = next((event.start for event in labels), self.status.heard)
        self.covered = self._held[0][0] - 1 if self._held else max(self._known, self.status.seq)
        lacking = f"events {self.seq + 1} to {self.covered} of {self.status.stream} are missing"
        if until > self._final_until:
            lacking += f", with its final labels from {self._final_until:.1f} to {until:.1f} s"
        self.seq = self.covered
        yield self._error("events_missed", f"{lacking}: {why}", max(until, self._final_until))
        self._final_until = max(until, self._final_until)
        yield from self.due()

    def give_up(self, why: str) -> Iterator[Event]:
        """Deliver what has come, and say that no more will."""
        while self._held:
            yield from self.skip_hole(why)
        if not self.has_ended:
            message = f"{self.status.stream} is lost after {self._final_until:.1f} s of final labels: {why}"
            yield self._error("stream_lost", message, None)
        self.is_lost = True

    def _hold(self, event: Event) -> None:
        if event.seq > self.seq:
            heapq.heappush(self._held, (event.seq, next(self._order), event))

    def _delivered(self, event: Event) -> Event:
        self.seq, self.covered = event.seq, max(self.covered, event.seq)
        self.has_ended |= isinstance(event, End)
        if isinstance(event, Error) and event.end is not None:  # Expired labels, some of which may have been delivered.
            event = replace(event, start=self._final_until)
        if isinstance(event, Final | Error):
            self._final_until = event.end or self._final_until
        return event

    def _error(self, code: str, message: str, end: float | None) -> Error:
        stream, heard, start = self.status.stream, self.status.heard, self._final_until
        return Error(stream=stream, seq=self.seq, heard=heard, code=code, message=message, start=start, end=end)
