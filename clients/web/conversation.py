"""The life of a stream that comes over WebSockets, whatever their messages look like."""

import asyncio
import secrets
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from typing import Any

from aiohttp import WSCloseCode, web

from lcm_stream.audio.samples import PcmFormat
from lcm_stream.clients.web.limits import MAX_STREAMS, RESUME_SECONDS, STALL_SECONDS, Places, RateLimit
from lcm_stream.clients.web.link import Link
from lcm_stream.clients.web.messages import PCM_OPTIONS, Query
from lcm_stream.clients.web.relay import Daemons, Relay
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Error, Event, Status
from lcm_stream.settings import Settings
from lcm_stream.wire.requests import check_stream_name

_LOOK_SECONDS = 0.25
_PARTING_SECONDS = 5


class Streams:
    """What all of a server's conversations share."""

    def __init__(self, daemons: Daemons, settings: dict[str, Any]) -> None:
        self.settings = settings  # For whatever a query leaves out.
        self.daemons, self.places, self.rate = daemons, Places(MAX_STREAMS, "streams"), RateLimit()
        self.is_stopping = False
        self.by_run: dict[str, Conversation] = {}

    async def make_room(self, stream: str) -> None:
        """End a stream that waits for its client, if a new one needs its name or its place."""
        waiting = [each for each in self.by_run.values() if each.link.dropped_at]
        if namesakes := [each for each in waiting if each.relay.stream == stream]:
            await namesakes[-1].abandon()
        elif waiting and self.places.is_full:
            await min(waiting, key=lambda each: each.link.dropped_at or 0).abandon()

    async def stop(self, _: web.Application) -> None:
        """Have the streams end, and give them a moment to send their last labels."""
        self.is_stopping = True
        with suppress(TimeoutError):
            async with asyncio.timeout(_PARTING_SECONDS):
                while self.places.taken:
                    await asyncio.sleep(0.05)


class Conversation(ABC):
    """Takes messages and sends events side by side, so a client may send all its audio before it reads.

    The handler of the first connection serves the whole stream. Where that `is_resumable`, a later connection with
    `run` in its query is handed to it.
    """

    name_prefix: str
    options: tuple[str, ...] = PCM_OPTIONS
    is_resumable = False
    link: Link
    relay: Relay

    def __init__(self, streams: Streams) -> None:
        self.streams = streams
        self._query: dict[str, str] = {}
        self._seq = 0  # Of the last event that was passed on.
        self._in_order = asyncio.Lock()  # Keeps new events behind the missed ones.
        self._next_link: tuple[Link, int] | None = None  # With the last number that its client has.
        self._is_abandoned = False
        self._woken, self._finished = asyncio.Event(), asyncio.Event()

    @abstractmethod
    def format_in(self, query: Query) -> PcmFormat:
        """Return the format of the audio that will come."""

    @abstractmethod
    async def on_open(self) -> None:
        """Act on the stream's start."""

    @abstractmethod
    async def on_message(self, data: bytes | str) -> None:
        """Act on a message of the client's. An error that is raised ends the stream."""

    @abstractmethod
    async def on_event(self, event: Event) -> None:
        """Pass an event on."""

    @abstractmethod
    async def on_failure(self, error: LcmStreamError) -> None:
        """Say why the connection is about to close."""

    @abstractmethod
    def is_audio_over(self) -> bool:
        """Return whether the client has sent all that it will."""

    async def on_resume(self) -> None:
        """Tell a client that has come back where to go on, which is at `relay.frames`."""
        await self.on_open()

    async def on_missed(self, event: Event) -> None:
        """Pass on again an event that a client which has come back did not get."""
        await self.on_event(event)

    async def on_audio_over(self) -> None:
        """Send any audio that is held back, before the stream ends."""
        return

    async def on_quiet(self) -> None:
        """Act on a moment in which no message was waiting."""
        await self.relay.attend()

    async def say(self, text: str) -> None:
        await self.link.say(text)

    async def hold(self, request: web.Request) -> web.WebSocketResponse:
        """Serve the request. Refusals come after the handshake, since a browser hides the body of a failed one."""
        self.link = first = Link(request)
        await first.accept()
        close_code = WSCloseCode.POLICY_VIOLATION
        try:
            resuming = ("run", "after") if self.is_resumable else ()
            query = Query(request, self.streams.settings, "stream", *self.options, *resuming)
            if query.text.keys() & resuming:
                self._earlier(query).take_over(first, query)
                await first.finished.wait()
                return first.response
            stream = check_stream_name(query.text.get("stream", f"{self.name_prefix}-{secrets.token_hex(4)}"))
            Settings.from_map(query.settings).require_streaming()
            pcm, self._query = self.format_in(query), query.text | {"stream": stream}
            await self.streams.make_room(stream)
            relay = Relay(self.streams.daemons, stream, pcm, query.settings)
            with self.streams.places.take(), closing(relay) as self.relay:
                await self.relay.open()
                close_code = WSCloseCode.INTERNAL_ERROR
                with self._listed():
                    await self.on_open()
                    await self._exchange()
                    await self._say_goodbye()
        except LcmStreamError as error:
            with suppress(TimeoutError):
                await asyncio.wait_for(self.on_failure(error), _PARTING_SECONDS)
            await self.link.close(close_code, error.code)
        finally:
            self.link.cut()
        return first.response

    def take_over(self, link: Link, query: Query) -> None:
        """Go on over another connection, and cut off any before it."""
        for name, text in query.text.items():
            if name not in ("run", "after") and self._query.get(name) != text:
                raise LcmStreamError(f"the option {name} is not the one that the run began with", "cannot_resume")
        if type(after := query.value("after", 0)) is not int or not 0 <= after <= self._seq:
            raise LcmStreamError(f"after must be the last seq that came, from 0 to {self._seq}", "cannot_resume")
        self._cut_links()
        self._next_link = link, after
        self._woken.set()

    async def abandon(self) -> None:
        """Stop waiting for the client, and return once the stream has ended."""
        self._is_abandoned = True
        self._woken.set()
        await self._finished.wait()

    def _earlier(self, query: Query) -> "Conversation":
        earlier = self.streams.by_run.get(query.text.get("run", ""))
        if earlier is None or type(earlier) is not type(self) or earlier._is_abandoned:
            why = f"a stream ends {RESUME_SECONDS} s after its connection drops, or when the server stops"
            raise LcmStreamError(f"no such run is open: {why}", "cannot_resume")
        return earlier

    @contextmanager
    def _listed(self) -> Iterator[None]:
        self.streams.by_run[self.relay.run] = self
        try:
            yield
        finally:
            del self.streams.by_run[self.relay.run]
            if self._next_link:
                self._next_link[0].cut()
            self._finished.set()

    def _cut_links(self) -> None:
        self.link.cut()
        if self._next_link:
            self._next_link[0].cut()

    async def _exchange(self) -> None:
        events = asyncio.create_task(self._pass_events_on())
        try:
            try:
                await self._take_messages(events)
                await self.on_audio_over()
            except LcmStreamError:
                with suppress(LcmStreamError, TimeoutError):  # What came before the fault still gets its labels.
                    await self.relay.end()
                    await asyncio.wait_for(events, _PARTING_SECONDS)
                raise
            await self.relay.end()
            await asyncio.wait_for(events, STALL_SECONDS)
        except TimeoutError:
            raise LcmStreamError(f"the last events were not read within {STALL_SECONDS} s", "stalled") from None
        finally:
            events.cancel()
            await asyncio.gather(events, return_exceptions=True)

    async def _take_messages(self, events: asyncio.Task[None]) -> None:
        while not self.is_audio_over():
            if self.streams.is_stopping:
                raise LcmStreamError("the server is stopping", "stopping")
            if events.done():
                events.result()
                raise LcmStreamError("the daemon ended the stream early: it was stopped, or idle", "stream_ended")
            try:
                data = await self.link.receive(_LOOK_SECONDS)
            except TimeoutError:
                await self.on_quiet()
                continue
            if data is not None:
                await self.on_message(data)
            elif not await self._wait_for_client(is_running=True):
                return

    async def _say_goodbye(self) -> None:
        """Close the connection. A client that may have missed the last events can still come back for them."""
        await self.link.close(WSCloseCode.OK)
        while await self._wait_for_client(is_running=False):
            await self.link.close(WSCloseCode.OK)

    async def _wait_for_client(self, is_running: bool) -> bool:
        """Return whether the client of a connection that is over has come back."""
        deadline = self.link.dropped_at + RESUME_SECONDS if self.is_resumable and self.link.dropped_at else 0.0
        while self._next_link is None:
            if self._is_abandoned or self.streams.is_stopping or time.monotonic() > deadline:
                self._is_abandoned = True
                return False
            if is_running:
                await self.relay.attend()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._woken.wait(), _LOOK_SECONDS)
            self._woken.clear()
        async with self._in_order:
            (self.link, after), self._next_link = self._next_link, None
            await self._catch_up(after)
        return True

    async def _catch_up(self, after: int) -> None:
        self.relay.drop_part_of_a_frame()
        try:
            async with asyncio.timeout(STALL_SECONDS):
                await self.on_resume()
                async for event in self.relay.stored_events(after, self._seq):
                    await self.on_missed(event)
        except (LcmStreamError, TimeoutError):  # The daemon is away, or the client does not read. It can try again.
            self.link.cut()

    async def _pass_events_on(self) -> None:
        async for event in self.relay.events():
            async with self._in_order:
                if not isinstance(event, Status | Error):
                    self._seq = event.seq
                elif event.seq > self._seq:  # A client must not take it that it has the events up to there.
                    event = replace(event, seq=self._seq)
                await self.on_event(event)
