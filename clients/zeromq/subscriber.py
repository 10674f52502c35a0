"""Follows daemons' labels, and fetches whatever it misses."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Self

import zmq

from lcm_stream.clients.zeromq.connection import Keys
from lcm_stream.clients.zeromq.feed import Feed
from lcm_stream.clients.zeromq.runs import Runs
from lcm_stream.events import Event
from lcm_stream.wire.endpoints import DEFAULT_PUBLISH, as_list
from lcm_stream.wire.requests import check_stream_name


class Subscriber:
    """Gives each stream's events once and in order, from its start. Only superseded provisional ones are skipped.

    A `Status` comes before all else of a stream; a new `run` in it means that the name is being used again.
    What cannot be fetched is named in an `Error`. A daemon that is away or refuses gets a warning, and is awaited.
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
        stream = None if stream is None else check_stream_name(stream)
        self._ready: deque[Event] = deque()
        stores: dict[str, Runs] = {}
        self._feeds = [Feed(endpoint, stream, keys, ingest, self._ready, stores) for endpoint in as_list(publish)]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Event]:
        while True:
            if event := self.receive():
                yield event

    @property
    def trouble(self) -> str | None:
        """Why a daemon is not being heard, while that lasts."""
        return next((feed.trouble for feed in self._feeds if feed.trouble), None)

    def receive(self, timeout: float | None = None) -> Event | None:
        """The next event, or None after `timeout` seconds."""
        deadline, left = time.monotonic() + (float("inf") if timeout is None else timeout), 0.0
        while not self._ready:
            sockets = [(socket, zmq.POLLIN) for feed in self._feeds for socket in feed.sockets]
            zmq.zmq_poll(sockets, round(1000 * min(left, 0.1)))
            for feed in self._feeds:
                feed.advance()
            if (left := deadline - time.monotonic()) <= 0:
                break
        return self._ready.popleft() if self._ready else None

    def ingest_of(self, stream: str) -> str | None:
        """Where a `Control` reaches the daemon that has this stream."""
        return next(filter(None, (feed.ingest_of(stream) for feed in self._feeds)), None)

    def close(self) -> None:
        for feed in self._feeds:
            feed.close()
