"""Follows daemons' labels, and fetches whatever it misses."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

import zmq

from lcm_stream.clients.connection import Keys, connect
from lcm_stream.clients.control import Control
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.events import End, Error, Event, Status
from lcm_stream.wire.encoding import event_from_map, unpack_map
from lcm_stream.wire.endpoints import DEFAULT_PUBLISH, as_list, as_reached_by
from lcm_stream.wire.requests import check_stream_name

_QUIET_SECONDS = 2.0  # A running stream beats more often than this, so its end may have been dropped.
_REMEMBERED_STREAMS = 10_000


class Subscriber:
    """Gives each stream's events once and in order, from its start. Only superseded provisional ones are skipped.

    A `Status` comes before all else of a stream; a new `run` in it means that the name is being used again.
    `ingest` is needed only if the daemon's ingest port is forwarded under another number.
    """

    def __init__(
        self,
        publish: str | Sequence[str] = DEFAULT_PUBLISH,
        stream: str | None = None,
        *,
        keys: Keys | None = None,
        ingest: str | None = None,
    ) -> None:
        topic = "" if stream is None else f"{check_stream_name(stream)}/"
        self._feeds = [_Feed(endpoint, topic, keys, ingest) for endpoint in as_list(publish)]
        self._poller = zmq.Poller()
        for feed in self._feeds:
            self._poller.register(feed.socket, zmq.POLLIN)
        self._ready: Iterator[Event] = iter(())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Event]:
        while True:
            if event := self.receive():
                yield event

    def receive(self, timeout: float | None = None) -> Event | None:
        """The next event, or None after `timeout` seconds."""
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        event = next(self._ready, None)
        while event is None:
            left = deadline - time.monotonic()
            readable = dict(self._poller.poll(max(0, round(1000 * min(left, 0.25)))))
            self._ready = (event for feed in self._feeds for event in feed.events(feed.socket in readable))
            event = next(self._ready, None)
            if left <= 0:
                break
        return event

    def ingest_of(self, stream: str) -> str | None:
        """Where a `Control` reaches the daemon that has this stream."""
        return next((feed.ingest for feed in self._feeds if stream in feed.places), None)

    def close(self) -> None:
        for feed in self._feeds:
            feed.close()


@dataclass
class _Place:
    """How far one stream has been delivered."""

    run: str
    run_on_socket: str  # A snapshot can get ahead of events of an earlier run that are still queued.
    seq: int = 0
    ended: bool = False
    last_seen: float = field(default_factory=time.monotonic)


class _Feed:
    """One daemon."""

    def __init__(self, endpoint: str, topic: str, keys: Keys | None, ingest: str | None) -> None:
        self.socket = connect(zmq.SUB, endpoint, keys)
        self.socket.subscribe(topic)
        self.places: dict[str, _Place] = {}
        self.ingest = ingest
        self._endpoint, self._keys, self._fixed_ingest = endpoint, keys, ingest
        self._control: Control | None = None
        self._next_attempt = self._next_sweep = 0.0

    def close(self) -> None:
        self.socket.close()
        self._hang_up()

    def events(self, readable: bool) -> Iterator[Event]:
        if readable and (event := event_from_map(unpack_map(self.socket.recv_multipart()[-1]))):
            yield from self._take(event)
        if (now := time.monotonic()) > self._next_sweep and not self.socket.poll(0):
            self._next_sweep = now + _QUIET_SECONDS / 4
            for stream, place in list(self.places.items()):
                if not place.ended and now - place.last_seen > _QUIET_SECONDS:
                    yield from self._catch_up(stream)

    def _take(self, event: Event) -> Iterator[Event]:
        if isinstance(event, Status):
            yield from self._take_status(event)
        elif isinstance(event, Error):
            yield event
        elif (place := self.places.get(event.stream)) and place.run == place.run_on_socket:
            # After an end, a low number belongs to a new run whose first status was dropped.
            if event.seq == place.seq + 1 and (event.type == "speaker" or not place.ended):
                yield self._deliver(place, event)
            elif event.seq > place.seq or (place.ended and isinstance(event, End)):
                yield from self._catch_up(event.stream)

    def _take_status(self, status: Status) -> Iterator[Event]:
        ingest = self._fixed_ingest or as_reached_by(status.ingest, self._endpoint)
        if ingest != self.ingest:
            self.ingest = ingest
            self._hang_up()
        if status.stream not in self.places:
            self._begin(status.stream, status.run, status.run)
        place = self.places[status.stream]
        place.run_on_socket = status.run
        if place.run == status.run:
            place.last_seen = time.monotonic()
            yield status
        if place.run != status.run or place.seq < status.seq:
            yield from self._catch_up(status.stream)

    def _begin(self, stream: str, run: str, run_on_socket: str) -> _Place:
        if len(self.places) > _REMEMBERED_STREAMS:
            self.places.pop(next((name for name, place in self.places.items() if place.ended), stream), None)
        place = self.places[stream] = _Place(run, run_on_socket)
        return place

    def _deliver(self, place: _Place, event: Event) -> Event:
        place.seq, place.last_seen = event.seq, time.monotonic()
        place.ended |= isinstance(event, End)
        return event

    def _catch_up(self, stream: str) -> Iterator[Event]:
        if self.ingest is None or time.monotonic() < self._next_attempt:
            return
        self._control = self._control or Control(self.ingest, keys=self._keys, timeout=1.0)
        try:
            yield from self._pages(self._control, stream)
        except LcmStreamError as error:
            if error.code == "unknown_stream":
                yield from self._give_up(stream)
                del self.places[stream]
                return
            self._next_attempt = time.monotonic() + _QUIET_SECONDS  # A daemon that is away must not hold up others.
            if error.code != "no_answer":
                warn(f"cannot fetch the missed events of {stream}: {error}")

    def _pages(self, control: Control, stream: str) -> Iterator[Event]:
        place = self.places[stream]
        run: str | None = place.run
        while run:
            page = control.snapshot(stream, run, place.seq if run == place.run else 0)
            status = event_from_map(page["status"])
            if not isinstance(status, Status):
                raise LcmStreamError("a snapshot came without its status", "bad_message")
            if status.run != place.run:
                yield from self._give_up(stream)
                place = self._begin(stream, status.run, place.run_on_socket)
                yield status
            for event in filter(None, map(event_from_map, page["events"])):
                yield self._deliver(place, event)
            place.seq, place.last_seen = max(place.seq, page["through"]), time.monotonic()
            run = place.run if place.seq < status.seq else page.get("next_run")

    def _give_up(self, stream: str) -> Iterator[Event]:
        if not (place := self.places[stream]).ended:
            message = f"the daemon no longer knows the stream {stream}; did it restart without --state?"
            yield Error(stream=stream, seq=place.seq, heard=0.0, code="stream_lost", message=message)

    def _hang_up(self) -> None:
        if self._control:
            self._control.close()
            self._control = None
