"""The life of a WebSocket that carries one stream, whatever its messages look like."""

import asyncio
import secrets
from abc import ABC, abstractmethod
from contextlib import closing, suppress
from typing import Any

from aiohttp import WSCloseCode, WSMsgType, web

from lcm_stream.audio.samples import PcmFormat
from lcm_stream.clients.web.limits import MAX_STREAMS, STALL_SECONDS, Places, RateLimit
from lcm_stream.clients.web.messages import PCM_OPTIONS, Query
from lcm_stream.clients.web.relay import Daemons, Relay
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Event
from lcm_stream.settings import Settings
from lcm_stream.wire.requests import MAX_MESSAGE_BYTES, check_stream_name

_LOOK_SECONDS = 0.25
_PARTING_SECONDS = 5


class Streams:
    """What all of a server's conversations share."""

    def __init__(self, daemons: Daemons, settings: dict[str, Any]) -> None:
        self.settings = settings  # For whatever a query leaves out.
        self.daemons, self.places, self.rate = daemons, Places(MAX_STREAMS, "streams"), RateLimit()
        self.is_stopping = False

    async def stop(self, _: web.Application) -> None:
        """Have the streams end, and give them a moment to send their last labels."""
        self.is_stopping = True
        with suppress(TimeoutError):
            async with asyncio.timeout(_PARTING_SECONDS):
                while self.places.taken:
                    await asyncio.sleep(0.05)


class Conversation(ABC):
    """Takes messages and sends events side by side, so a client may send all its audio before it reads."""

    name_prefix: str
    options: tuple[str, ...] = PCM_OPTIONS
    relay: Relay

    def __init__(self, streams: Streams) -> None:
        self.streams = streams
        self.link = web.WebSocketResponse(max_msg_size=MAX_MESSAGE_BYTES + 1, compress=False)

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

    async def say(self, text: str) -> None:
        with suppress(ConnectionError):  # The audio of a client that has left is still labelled.
            if not self.link.closed:
                await self.link.send_str(text)

    async def hold(self, request: web.Request) -> web.WebSocketResponse:
        """Serve the request. Refusals come after the handshake, since a browser hides the body of a failed one."""
        if not self.link.can_prepare(request):
            raise LcmStreamError(f"{request.path} takes only WebSocket connections", "bad_message")
        await self.link.prepare(request)
        close_code = WSCloseCode.POLICY_VIOLATION
        try:
            with self.streams.places.take(), closing(self._relay_for(request)) as self.relay:
                await self.relay.open()
                close_code = WSCloseCode.INTERNAL_ERROR
                await self.on_open()
                await self._exchange()
        except LcmStreamError as error:
            with suppress(TimeoutError):
                await asyncio.wait_for(self.on_failure(error), _PARTING_SECONDS)
            await self._close(close_code, error.code)
        else:
            await self._close(WSCloseCode.OK, "")
        return self.link

    def _relay_for(self, request: web.Request) -> Relay:
        query = Query(request, self.streams.settings, "stream", *self.options)
        stream = check_stream_name(query.text.get("stream", f"{self.name_prefix}-{secrets.token_hex(4)}"))
        Settings.from_map(query.settings).require_streaming()
        return Relay(self.streams.daemons, stream, self.format_in(query), query.settings)

    async def _exchange(self) -> None:
        events = asyncio.create_task(self._pass_events_on())
        try:
            try:
                await self._take_messages(events)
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
                message = await self.link.receive(_LOOK_SECONDS)
            except TimeoutError:
                await self.on_quiet()
                continue
            except ConnectionError:
                return
            if message.type not in (WSMsgType.BINARY, WSMsgType.TEXT):
                return
            await self.on_message(message.data)

    async def on_quiet(self) -> None:
        """Act on a moment in which no message was waiting."""
        await self.relay.attend()

    async def _pass_events_on(self) -> None:
        async for event in self.relay.events():
            await self.on_event(event)

    async def _close(self, code: int, reason: str) -> None:
        with suppress(TimeoutError):  # Closing waits for a client that does not read.
            await asyncio.wait_for(self.link.close(code=code, message=reason.encode()), STALL_SECONDS)
