"""The page's server. It is on loopback, and answers only its own page."""

import asyncio
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from urllib.parse import quote

import numpy as np
from aiohttp import WSMsgType, web

from lcm_stream.base.limits import check_speaker_name
from lcm_stream.clients.connection import Keys
from lcm_stream.clients.sender import Sender
from lcm_stream.clients.web.follower import Follower
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.labels.rttm import token
from lcm_stream.files.labels.writers import format_named
from lcm_stream.wire.requests import MAX_MESSAGE_BYTES, check_stream_name

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_FILES = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/microphone.js": ("microphone.js", "text/javascript"),
    "/capture.js": ("capture.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def serve_page(port: int, publish: list[str], ingest: list[str], keys: Keys | None) -> None:
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError:
        raise LcmStreamError(f"cannot listen on port {port}: it is in use, or not allowed; try --port") from None
    follower = Follower(publish, keys)
    try:
        print(f"Open http://127.0.0.1:{listener.getsockname()[1]}/", flush=True)
        web.run_app(_Site(follower, ingest, keys).application(), sock=listener, print=None, shutdown_timeout=0.5)
    finally:
        follower.close()


@web.middleware
async def _guard(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Another site's page can send requests here, or point its own name at this address."""
    host = request.headers.get("Host", "")
    is_ours = (
        host.rsplit(":", 1)[0] in ("127.0.0.1", "localhost")
        and request.headers.get("Origin", f"http://{host}") == f"http://{host}"
        and (request.path == "/" or request.headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin"))
    )
    try:
        response = (
            await handler(request) if is_ours else web.Response(status=403, text="only this server's own page may ask")
        )
    except LcmStreamError as error:
        response = web.Response(status=400, text=str(error))
    if not response.prepared:
        response.headers.update(_HEADERS)
    return response


class _Site:
    def __init__(self, follower: Follower, ingest: list[str], keys: Keys | None) -> None:
        self._follower, self._ingest, self._keys = follower, ingest, keys

    def application(self) -> web.Application:
        application = web.Application(middlewares=[_guard], client_max_size=1 << 16)
        application.add_routes([web.get(path, self._file) for path in _FILES])
        application.add_routes([web.get("/view", self._view), web.get("/download", self._download)])
        application.add_routes([web.post("/name", self._name), web.get("/microphone", self._microphone)])
        return application

    async def _file(self, request: web.Request) -> web.Response:
        name, kind = _FILES[request.path]
        return web.Response(body=Path(__file__).with_name(name).read_bytes(), content_type=kind, charset="utf-8")

    async def _view(self, request: web.Request) -> web.Response:
        return web.json_response(self._follower.view(request.query.get("stream"), _whole_number(request, "span")))

    async def _download(self, request: web.Request) -> web.Response:
        kind, labels = (
            format_named(request.query.get("format", "")),
            self._follower.labels(request.query.get("stream", "")),
        )
        content = await asyncio.to_thread(kind.render, labels)
        disposition = f"attachment; filename*=UTF-8''{quote(token(labels.recording))}{kind.suffix}"
        body = content.encode() if isinstance(content, str) else content
        return web.Response(body=body, headers={"Content-Disposition": disposition})

    async def _name(self, request: web.Request) -> web.Response:
        try:
            asked = await request.json()
            stream, speaker = check_stream_name(asked["stream"]), ascii(asked["speaker"])[1:-1]
            name = check_speaker_name(asked["name"]) if asked["name"] else None
        except (ValueError, TypeError, LookupError, RecursionError):
            raise LcmStreamError("expected JSON with a stream, a speaker and a name") from None
        await asyncio.to_thread(self._follower.name_speaker, stream, speaker, name, asked.get("save") is True)
        return web.Response(status=204)

    async def _microphone(self, request: web.Request) -> web.WebSocketResponse:
        """Takes float32 samples. Says `ready`, or else what went wrong."""
        stream, rate = request.query.get("stream", ""), _whole_number(request, "rate")
        link = web.WebSocketResponse(max_msg_size=MAX_MESSAGE_BYTES)
        await link.prepare(request)
        try:
            sender = await asyncio.to_thread(partial(Sender, stream, rate, ingest=self._ingest, keys=self._keys))
            try:
                await link.send_str("ready")
                async for message in link:
                    if message.type == WSMsgType.BINARY and len(message.data) % 4 == 0:
                        await asyncio.to_thread(sender.send, np.frombuffer(message.data, "<f4"))
            finally:
                await asyncio.to_thread(sender.close)
        except LcmStreamError as error:
            with suppress(ConnectionError):
                await link.send_str(str(error))
        await link.close()
        return link


def _whole_number(request: web.Request, name: str) -> int:
    text = request.query.get(name, "0")
    if not (text.isdecimal() and len(text) < 10):
        raise LcmStreamError(f"{name} must be a whole number")
    return int(text)
