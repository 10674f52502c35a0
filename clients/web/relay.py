"""One stream of a daemon, fed and followed from asyncio."""

import asyncio
import threading
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from lcm_stream.audio.samples import PcmFormat
from lcm_stream.clients.zeromq.connection import Keys
from lcm_stream.clients.zeromq.control import Control
from lcm_stream.clients.zeromq.sender import StoppableSender
from lcm_stream.clients.zeromq.subscriber import Subscriber
from lcm_stream.errors import LcmStreamError, warnings_sent_to
from lcm_stream.events import End, Error, Event, Status
from lcm_stream.wire.encoding import event_from_map
from lcm_stream.wire.endpoints import as_list

_ANSWER_SECONDS = 10.0
_EVENTS_AT_ONCE = 100

Result = TypeVar("Result")


@dataclass(frozen=True)
class Daemons:
    """Where the server's daemons are."""

    publish: list[str]
    ingest: list[str]
    keys: Keys | None


class Relay:
    """Sending and receiving both block, so each has a thread of its own, which alone touches its sockets."""

    _sender: StoppableSender
    _subscriber: Subscriber

    def __init__(self, daemons: Daemons, stream: str, pcm: PcmFormat, settings: dict[str, Any]) -> None:
        self.stream, self.pcm, self.run = stream, pcm, ""
        self.frames = 0  # Taken so far, those of gaps too.
        self._daemons, self._settings = daemons, settings
        self._sending, self._receiving = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._closed = threading.Event()
        self._part_of_a_frame = b""

    async def open(self) -> None:
        await _call(self._sending, self._open)
        await _call(self._receiving, self._subscribe)

    async def send(self, data: bytes) -> list[str]:
        """Send PCM that is cut anywhere, and return any warnings about its samples. Waits while the daemon lags."""
        data, warnings = self._part_of_a_frame + data, list[str]()
        whole = len(data) - len(data) % self.pcm.frame_bytes
        self._part_of_a_frame = data[whole:]
        with warnings_sent_to(warnings.append):
            samples = self.pcm.decode(data[:whole])
        self.frames += len(samples)
        await _call(self._sending, lambda: self._sender.send(samples))
        return warnings

    def drop_part_of_a_frame(self) -> None:
        """Have the next data begin at `frames`."""
        self._part_of_a_frame = b""

    async def skip(self, seconds: float, reason: str) -> None:
        self.frames += round(seconds * self.pcm.sample_rate)
        await _call(self._sending, lambda: self._sender.skip(seconds, reason))

    async def attend(self) -> None:
        """Call this while no audio comes: a daemon that has restarted may need some again."""
        await _call(self._sending, lambda: self._sender.wait(0.01))

    async def ask(self, request: Callable[[Control], Result]) -> Result:
        return await _call(self._sending, lambda: self._ask(request))

    async def end(self) -> None:
        await _call(self._sending, self._sender.close)

    async def events(self) -> AsyncIterator[Event]:
        """Yield the stream's events up to its `end`. Raises if the daemon has lost the stream."""
        while True:
            for event in await _call(self._receiving, self._next_events):
                if isinstance(event, Error) and event.code == "stream_lost":
                    raise LcmStreamError(event.message, event.code)
                yield event
                if isinstance(event, End):
                    return

    async def stored_events(self, after: int, through: int) -> AsyncIterator[Event]:
        """Yield the events between two numbers again, but for provisional ones that have been replaced."""
        while after < through:
            page = await self.ask(partial(Control.snapshot, stream=self.stream, run=self.run, after=after))
            if page["status"]["run"] != self.run:
                raise LcmStreamError("the daemon no longer knows the run", "stream_lost")
            for event in filter(None, map(event_from_map, page["events"])):
                if event.seq <= through:
                    yield event
            after = through if page["through"] >= page["status"]["seq"] else page["through"]

    def close(self) -> None:
        """End the stream if it still runs, without waiting for that."""
        self._closed.set()
        for thread, owned in ((self._sending, "_sender"), (self._receiving, "_subscriber")):
            thread.submit(self._release, owned)
            thread.shutdown(wait=False)

    def _release(self, owned: str) -> None:
        with suppress(LcmStreamError):
            if client := getattr(self, owned, None):  # Opening may have failed.
                client.close()

    def _open(self) -> None:
        options = {"ingest": self._daemons.ingest, "settings": self._settings, "keys": self._daemons.keys}
        rate, channels = self.pcm.sample_rate, self.pcm.channels
        self._sender = StoppableSender(self._closed.is_set, self.stream, rate, channels, **options)
        self.run = self._ask(lambda control: control.snapshot(self.stream))["status"]["run"]

    def _ask(self, request: Callable[[Control], Result]) -> Result:
        with Control(self._sender.ingest, keys=self._daemons.keys, timeout=_ANSWER_SECONDS) as control:
            return request(control)

    def _subscribe(self) -> None:
        """Wait until this run is heard of, and so pass over any earlier run of the name."""
        publish = as_list(self._daemons.publish)
        ingest = self._sender.ingest if len(publish) == 1 else None
        self._subscriber = Subscriber(publish, self.stream, keys=self._daemons.keys, ingest=ingest)
        deadline = time.monotonic() + _ANSWER_SECONDS
        while time.monotonic() < deadline and not self._closed.is_set():
            if isinstance(event := self._subscriber.receive(0.1), Status) and event.run == self.run:
                return
        cause = f"the daemon at {self._sender.ingest} does not publish on {', '.join(publish)}"
        raise LcmStreamError(f"{cause}; see the server's --publish", "no_answer")

    def _next_events(self) -> list[Event]:
        events: list[Event] = []
        while len(events) < _EVENTS_AT_ONCE and (event := self._subscriber.receive(0 if events else 0.2)):
            events.append(event)
        return events


async def _call(thread: ThreadPoolExecutor, work: Callable[[], Result]) -> Result:
    return await asyncio.get_running_loop().run_in_executor(thread, work)
