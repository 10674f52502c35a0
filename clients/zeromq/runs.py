"""The runs that a subscriber knows of, and the order in which they are delivered."""

from collections import deque
from typing import Protocol

from lcm_stream.clients.zeromq.ordering import EventOrder
from lcm_stream.events import Event, Status

_REMEMBERED_RUNS = 10_000


class Source(Protocol):
    """A daemon that runs are heard from."""

    run_on_socket: dict[str, str]  # For each name, the run of its last status.

    @property
    def ingest(self) -> str | None: ...

    @property
    def is_answering(self) -> bool: ...


class Runs:
    """The runs of one store. Daemons that share a store share this, so that each event is delivered once."""

    def __init__(self, ready: deque[Event], daemon: Source) -> None:
        self._ready, self.daemons = ready, [daemon]
        self.known: dict[str, EventOrder] = {}
        self.sources: dict[str, Source] = {}  # For each known run, the daemon that has it.
        self.unplaced: dict[str, EventOrder] = {}  # Seen on a socket, but an unseen run of the name may come first.
        self.open: dict[str, EventOrder] = {}  # Those being delivered that are not done.
        self.mark: float | None = None
        self._queues: dict[str, deque[EventOrder]] = {}  # For each name, the run being delivered, and those after it.

    def ingest_of(self, stream: str) -> str | None:
        if not (queue := self._queues.get(stream)):
            return None
        source = self.sources[queue[-1].status.run]
        return next((daemon for daemon in (source, *self.daemons) if daemon.is_answering), source).ingest

    def remember(self, status: Status) -> EventOrder:
        if len(self.known) >= _REMEMBERED_RUNS and (old := next((p for p in self.known.values() if p.is_done), None)):
            self.forget(old)
        progress = self.known[status.run] = EventOrder(status)
        return progress

    def forget(self, progress: EventOrder) -> None:
        run, stream = progress.status.run, progress.status.stream
        del self.known[run], self.sources[run]
        self.unplaced.pop(run, None)
        if list(self._queues.get(stream, ())) == [progress]:
            del self._queues[stream]
            for daemon in self.daemons:
                daemon.run_on_socket.pop(stream, None)

    def place(self, progress: EventOrder) -> None:
        self.unplaced.pop(progress.status.run, None)
        self._queues.setdefault(progress.status.stream, deque()).append(progress)
        self.deliver(progress.status.stream)

    def deliver(self, stream: str) -> None:
        queue = self._queues.get(stream)
        while queue:
            self._ready += (current := queue[0]).due()
            if not current.is_done:
                self.open[current.status.run] = current
                return
            self.open.pop(current.status.run, None)
            if len(queue) == 1:  # It stays, since a speaker can be named after the end.
                return
            queue.popleft()
