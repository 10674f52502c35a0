"""A subscriber's view of one daemon: what it publishes, and what has to be fetched."""

import time
from collections import deque
from collections.abc import Iterator

import zmq

from lcm_stream.clients.zeromq.connection import Connection, Keys, time_of_day
from lcm_stream.clients.zeromq.fetcher import Fetcher, Message
from lcm_stream.clients.zeromq.ordering import EventOrder
from lcm_stream.clients.zeromq.runs import Runs
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.events import Error, Event, Status
from lcm_stream.wire.encoding import event_from_map, unpack_map
from lcm_stream.wire.endpoints import as_reached_by, check_endpoint
from lcm_stream.wire.requests import RECENT_SECONDS

_LISTING_SECONDS = 2.0
_PATIENCE_SECONDS = 4.0  # Before an outage is reported, or a hole given up.
_ORDER_SECONDS = 1.0  # How long a new run waits for a connection over which to ask what came before it.
_READ_AT_ONCE = 64


class Feed:
    """`stores` is common to all of a subscriber's feeds, and has the runs of each shared store by its id."""

    def __init__(
        self,
        endpoint: str,
        stream: str | None,
        keys: Keys | None,
        ingest: str | None,
        ready: deque[Event],
        stores: dict[str, Runs],
    ) -> None:
        self.ready = ready
        self.trouble: str | None = None
        self._stores, self._runs = stores, Runs(ready, self)
        self._stream, self._keys, self._fixed_ingest = stream, keys, ingest
        self._subscribed = time.time()
        self._live = Connection(zmq.SUB, endpoint, keys)
        self._live.socket.subscribe("" if stream is None else f"{stream}/")
        self._fetcher = Fetcher(ingest, keys) if ingest else None
        self.run_on_socket: dict[str, str] = {}
        self._next_listing = self._last_status = 0.0
        self._can_list = True  # An earlier release has no request for that.

    @property
    def ingest(self) -> str | None:
        return self._fetcher.link.endpoint if self._fetcher else None

    @property
    def sockets(self) -> list[zmq.Socket[bytes]]:
        connections = [self._live, self._fetcher.link] if self._fetcher else [self._live]
        return [socket for connection in connections for socket in (connection.socket, connection.monitor)]

    @property
    def is_answering(self) -> bool:
        return self._fetcher is not None and self._fetcher.is_answering

    def ingest_of(self, stream: str) -> str | None:
        return self._runs.ingest_of(stream)

    def close(self) -> None:
        self._live.close()
        if self._fetcher:
            self._fetcher.link.close()

    def advance(self) -> None:
        """Do all that can be done without waiting, and put what is due in `ready`."""
        if self._live.attend():
            self._on_connected()
        for _ in range(_READ_AT_ONCE):
            if not self._live.socket.poll(0):
                break
            values = unpack_map(self._live.socket.recv_multipart()[-1])
            if event := event_from_map(values):
                self._take(event, values.get("run"))
        if fetcher := self._fetcher:
            if answer := fetcher.answer():
                request, reply = answer
                if request["kind"] == "runs":
                    self._take_listing(reply, fetcher.asked_at)
                else:
                    self._take_page(request, reply)
            self._do_without(fetcher)
            if fetcher.request is None:
                self._ask_next(fetcher)
        self._report_trouble()

    def _on_connected(self) -> None:
        self._next_listing, self._can_list = 0.0, True
        if self._fetcher is None and self._stream is None and time.time() - self._subscribed > RECENT_SECONDS / 2:
            self._live.socket.subscribe("/")  # Streams may have come and gone that are too old to be greeted with.

    def _take(self, event: Event, run: object) -> None:
        if isinstance(event, Status):
            self._take_status(event)
        progress = self._runs.known.get(run if isinstance(run, str) else self.run_on_socket.get(event.stream, ""))
        if progress:
            progress.take_live(event)
            self._runs.deliver(event.stream)
        elif isinstance(event, Error):
            self.ready.append(event)

    def _take_status(self, status: Status) -> None:
        ingest = self._fixed_ingest or as_reached_by(status.ingest, self._live.endpoint)
        if self._fetcher is None or check_endpoint(ingest) != self.ingest:
            if self._fetcher:
                self._fetcher.link.close()
            self._fetcher = Fetcher(ingest, self._keys)
        self.run_on_socket[status.stream], self._last_status = status.run, time.monotonic()
        self._note_daemon(status)
        if progress := self._runs.known.get(status.run):
            if progress.is_lost and not status.ended and self._runs.mark is None:  # It was only silent.
                progress.is_lost = False
        else:
            self._runs.unplaced[status.run] = self._runs.remember(status)

    def _note_daemon(self, status: Status) -> None:
        """Note which store this daemon uses, and that a run which it calls running is its own."""
        if status.store and (shared := self._stores.setdefault(status.store, self._runs)) is not self._runs:
            self._runs = shared
            shared.daemons.append(self)
        if not status.ended or status.run not in self._runs.sources:
            self._runs.sources[status.run] = self

    def _own_unplaced(self) -> list[EventOrder]:
        return [progress for run, progress in self._runs.unplaced.items() if self._runs.sources[run] is self]

    def _may_fetch(self, run: str) -> bool:
        """Only a run's own daemon has its provisional labels, but any that shares the store has the rest."""
        return (source := self._runs.sources[run]) is self or not source.is_answering

    def _ask_next(self, fetcher: Fetcher) -> None:
        now = time.monotonic()
        if self._can_list and (self._own_unplaced() or now >= self._next_listing):
            self._next_listing = now + _LISTING_SECONDS
            age = max(0.0, time.time() - self._subscribed) if self._runs.mark is None else None
            fetcher.ask("runs", stream=self._stream, since=self._runs.mark, age=age)
            return
        is_drained = not self._live.socket.poll(0)
        wanting = [
            each for run, each in self._runs.open.items() if self._may_fetch(run) and each.wants_page(is_drained)
        ]
        if progress := min(wanting, key=lambda each: each.last_fetched, default=None):
            progress.last_fetched, progress.fetched_after = now, progress.covered
            fetcher.ask("snapshot", stream=progress.status.stream, run=progress.status.run, after=progress.covered)

    def _take_listing(self, reply: Message, asked_at: float) -> None:
        if reply.get("type") != "runs":
            self._can_list = False
            return
        statuses = list(map(_status_in, reply["statuses"]))
        listed = {status.run for status in statuses}
        for status in statuses:
            self._note_daemon(status)
        for progress in self._own_unplaced():
            if progress.status.run in listed or reply["more"] or progress.first_seen > asked_at:
                continue
            if progress.was_running:  # The daemon has forgotten it since.
                self._runs.place(progress)
            else:  # An old one, with which some other subscriber was greeted.
                self._runs.forget(progress)
        for status in statuses:
            if status.run in self._runs.known and status.run not in self._runs.unplaced:
                if status.ended:
                    self._runs.known[status.run].note(status)
                    self._runs.deliver(status.stream)
            else:
                self._runs.place(self._runs.known.get(status.run) or self._runs.remember(status))
        self._runs.mark = max(reply["mark"], self._runs.mark or 0.0)
        if reply["more"]:
            self._next_listing = 0.0

    def _take_page(self, request: Message, reply: Message) -> None:
        if (progress := self._runs.open.get(request["run"])) is None:
            return
        status = _status_in(reply["status"]) if reply.get("type") == "snapshot" else None
        if status and status.run == request["run"]:
            progress.take_page(status, list(filter(None, map(event_from_map, reply["events"]))), reply["through"])
        elif status or reply.get("code") == "unknown_stream":
            if self._live.socket.poll(0):  # More of it may be waiting there.
                return
            self.ready += progress.give_up("the daemon no longer knows it; did it restart without --state?")
        else:
            progress.last_seen = time.monotonic()
            self.ready += _without_fetching(progress, str(reply.get("message")))
        self._runs.deliver(request["stream"])

    def _do_without(self, fetcher: Fetcher) -> None:
        """Deliver what has come, where an answer cannot be had."""
        now, is_unreachable = time.monotonic(), self._is_unreachable()
        for progress in self._own_unplaced():
            is_down = not fetcher.link.is_up and now - max(progress.first_seen, self._live.changed_at) > _ORDER_SECONDS
            if is_down or is_unreachable or fetcher.is_ignored or not self._can_list:
                self._runs.place(progress)
        if is_unreachable and not any(daemon.is_answering for daemon in self._runs.daemons):
            why = f"the daemon's ingest socket, {fetcher.link.endpoint}, cannot be reached (see --ingest)"
            for progress in list(self._runs.open.values()):
                is_quiet = progress.needs_checking and not self._live.socket.poll(0)
                if progress.has_hole or (is_quiet and progress.status.ended):
                    self.ready += _without_fetching(progress, why)
                elif is_quiet and now - progress.last_seen > 5 * _PATIENCE_SECONDS:
                    self.ready += progress.give_up(f"nothing more is published of it, and {why}")
                self._runs.deliver(progress.status.stream)

    def _is_unreachable(self) -> bool:
        """Whether the daemon is there, and yet its ingest socket is not."""
        if self._fetcher is None or self._fetcher.link.is_up or not self._live.is_up:
            return False
        # One that has answered before and has now fallen silent on both sockets hangs, and is worth waiting for.
        last_there = time.monotonic() if self._runs.mark is None else self._last_status
        return last_there - max(self._live.changed_at, self._fetcher.link.changed_at) > _PATIENCE_SECONDS

    def _report_trouble(self) -> None:
        live, fetcher = self._live, self._fetcher
        is_away = not live.is_up and (live.refusal or time.monotonic() - live.changed_at > _PATIENCE_SECONDS)
        is_hung = live.is_up and fetcher and fetcher.is_ignored and not self._is_unreachable()
        earlier, self.trouble = self.trouble, f"{live.no_answer()}" if is_away or is_hung else None
        if self.trouble and self.trouble != earlier:
            warn(f"{self.trouble} (at {time_of_day()}; still trying)")


def _without_fetching(progress: EventOrder, why: str) -> Iterator[Event]:
    while progress.has_hole:
        yield from progress.skip_hole(why)
    if progress.status.ended:
        yield from progress.give_up(why)


def _status_in(values: object) -> Status:
    if not isinstance(status := event_from_map(values), Status):
        raise LcmStreamError("a reply came without its status", "bad_message")
    return status
