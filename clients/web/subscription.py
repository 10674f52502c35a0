"""Keeps up with the daemons in a thread, and gives the page what it shows."""

import threading
from typing import Any

from lcm_stream.clients.display.state import DisplayState, StreamState
from lcm_stream.clients.meetings.meeting import best_labels
from lcm_stream.clients.zeromq.connection import Keys
from lcm_stream.clients.zeromq.control import Control
from lcm_stream.clients.zeromq.subscriber import Subscriber
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.events import Turn
from lcm_stream.files.labels.labels import Labels


class Subscription:
    def __init__(self, publish: list[str], keys: Keys | None) -> None:
        self._subscriber, self._keys = Subscriber(publish, keys=keys), keys
        self._display, self._lock, self._stopping = DisplayState(), threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join()

    def overview(self) -> dict[str, Any]:
        """Return the `streams`, and any `trouble` with the daemons."""
        with self._lock:
            states = self._display.streams.values()
            listing = [{"name": state.name, "run": state.run, "ended": state.timeline.ended} for state in states]
            return {"streams": listing, "trouble": self._subscriber.trouble}

    def describe(self, stream: str | None, span: float) -> dict[str, Any] | None:
        """Return the last `span` seconds of the chosen stream, or else of the newest one."""
        with self._lock:
            states = self._display.streams
            chosen = states.get(stream) if stream else next(reversed(states.values()), None)
            return _describe(chosen, span) if chosen else None

    def labels(self, stream: str, as_people: bool = False) -> Labels:
        """Return the revised labels of an ended stream, or else the final ones. `as_people` unites merged speakers."""
        with self._lock:
            if stream not in self._display.streams:
                raise LcmStreamError(f"there is no stream {stream}")
            timeline = self._display.streams[stream].timeline
            if as_people:
                return best_labels(stream, timeline)
            tier = "revised" if timeline.ended and timeline.is_revised else "final"
            return Labels(stream, timeline.turns(tier), timeline.final_until)

    def name_speaker(self, stream: str, speaker: str, name: str | None, save: bool) -> None:
        if not (ingest := self._subscriber.ingest_of(stream)):
            raise LcmStreamError(f"there is no stream {stream}")
        with Control(ingest, keys=self._keys, timeout=3) as control:
            control.name_speaker(stream, speaker, name, save=save)

    def _follow(self) -> None:
        with self._subscriber:
            while not self._stopping.is_set():
                try:
                    event = self._subscriber.receive(0.1)
                except LcmStreamError as error:
                    warn(str(error))
                    continue
                if event:
                    with self._lock:
                        self._display.add(event)


def _describe(state: StreamState, span: float) -> dict[str, Any]:
    timeline = state.timeline

    def spans(turns: list[Turn] | tuple[Turn, ...], person: str) -> list[tuple[float, float]]:
        return [(turn.start, turn.end) for turn in turns if timeline.person(turn.speaker) == person]

    start = max(0.0, timeline.labelled_until - span) if span else 0.0
    recent, speaking = timeline.final_since(start), timeline.speaking_now()
    people = [
        {
            "speaker": person,
            "name": timeline.name_of(person),
            "colour": state.colour_of(person),
            "seconds": seconds,
            "speaking": person in speaking,
            "final": spans(recent, person),
            "provisional": spans(timeline.pending, person),
        }
        for person, seconds in timeline.talk_time().items()
    ]
    end = max(timeline.labelled_until, 1 if timeline.ended else start + span, 1)
    figures = {"heard": state.heard, "level": state.level, "start": start, "end": end, "hint": state.hint}
    return {"name": state.name, "run": state.run, "ended": timeline.ended, "people": people, **figures}
