"""One WebSocket connection, which is read ahead so that pings are answered while its stream waits for the daemon."""

import asyncio
import socket
import time
from contextlib import suppress
from typing import Any

from aiohttp import WSCloseCode, WSMsgType, web

from lcm_stream.clients.web.limits import MAX_READ_AHEAD_BYTES, PING_SECONDS, SILENT_SECONDS, STALL_SECONDS
from lcm_stream.errors import LcmStreamError
from lcm_stream.wire.requests import MAX_MESSAGE_BYTES

_BYTES_A_MESSAGE = 100  # Besides its data, so that empty ones count too.
_DISCARD_SECONDS = 10


class Link:
    def __init__(self, request: web.Request) -> None:
        self.response = _Response(request)
        self.dropped_at: float | None = None  # When it was lost, if neither side had closed it.
        self.finished = asyncio.Event()  # The request's handler must not return before this.
        self._request = request
        self._messages: asyncio.Queue[bytes | str | None] = asyncio.Queue()
        self._waiting_bytes, self._has_room = 0, asyncio.Event()
        self._tasks: list[asyncio.Task[None]] = []

    async def accept(self) -> None:
        if not self.response.can_prepare(self._request):
            raise LcmStreamError(f"{self._request.path} takes only WebSocket connections", "bad_message")
        await self.response.prepare(self._request)
        self._tasks = [asyncio.create_task(self._read()), asyncio.create_task(self._ping())]

    async def receive(self, seconds: float) -> bytes | str | None:
        """Return the next message, or None after the last one. Raises TimeoutError if none comes in time."""
        async with asyncio.timeout(seconds):
            data = await self._messages.get()
        if data is not None:
            self._waiting_bytes -= len(data) + _BYTES_A_MESSAGE
            self._has_room.set()
        return data

    async def say(self, text: str) -> None:
        with suppress(ConnectionError):  # The audio of a client that has left is still labelled.
            if not (self.response.closed or self.finished.is_set()):
                await self.response.send_str(text)

    async def close(self, code: int, reason: str = "") -> None:
        """Close the connection. It counts as dropped unless the client answers, which shows that it has read all."""
        if self.response.closed or self.finished.is_set():
            await asyncio.wait(self._tasks[:1])
        else:
            for task in self._tasks:
                task.cancel()
            await asyncio.wait(self._tasks)
            with suppress(TimeoutError):
                await asyncio.wait_for(self.response.close(code=code, message=reason.encode()), STALL_SECONDS)
            if self.response.close_code == WSCloseCode.ABNORMAL_CLOSURE:
                self.cut()
        self._finish()

    def cut(self) -> None:
        """Drop the connection at once. What has been read can still be received."""
        if not self.finished.is_set():
            self.dropped_at = time.monotonic()
            if self._request.transport:
                self._request.transport.abort()
            self._finish()

    def _finish(self) -> None:
        for task in self._tasks:
            task.cancel()
        self._messages.put_nowait(None)
        self.finished.set()

    async def _read(self) -> None:
        with suppress(TimeoutError, ConnectionError):
            # A ping or a pong starts the timeout again.
            while (message := await self.response.receive(SILENT_SECONDS)).type in (WSMsgType.BINARY, WSMsgType.TEXT):
                self._messages.put_nowait(message.data)
                self._waiting_bytes += len(message.data) + _BYTES_A_MESSAGE
                while self._waiting_bytes > MAX_READ_AHEAD_BYTES:
                    self._has_room.clear()
                    await self._has_room.wait()
            if message.type == WSMsgType.CLOSE or self.response.has_refused:
                self._finish()
        self.cut()

    async def _ping(self) -> None:
        with suppress(ConnectionError):
            while True:
                await asyncio.sleep(PING_SECONDS)
                await self.response.ping()


class _Response(web.WebSocketResponse):
    """Lets a client finish a message that is refused. Closing a socket with unread data would reset it instead."""

    def __init__(self, request: web.Request) -> None:
        super().__init__(max_msg_size=MAX_MESSAGE_BYTES + 1, compress=False, timeout=STALL_SECONDS)
        self.has_refused = False
        self._socket = request.get_extra_info("socket")

    async def close(self, *, code: int = WSCloseCode.OK, **options: Any) -> bool:
        if code not in (WSCloseCode.MESSAGE_TOO_BIG, WSCloseCode.PROTOCOL_ERROR, WSCloseCode.INVALID_TEXT):
            return await super().close(code=code, **options)
        self.has_refused = True
        with suppress(OSError), self._socket.dup() as kept:
            await super().close(code=code, **options)
            await _discard_the_rest(kept)
        return True


async def _discard_the_rest(connection: socket.socket) -> None:
    connection.setblocking(False)
    connection.shutdown(socket.SHUT_WR)
    async with asyncio.timeout(_DISCARD_SECONDS):
        while await asyncio.get_running_loop().sock_recv(connection, 1 << 16):
            await asyncio.sleep(0)  # Or a fast client would have the loop to itself.
