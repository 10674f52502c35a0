"""The server: its routes, the guard before them, and what the page asks for."""

import asyncio
import errno
import socket
from collections.abc import Awaitable, Callable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from urllib.parse import quote

import numpy as np
from aiohttp import WSMsgType, web

from lcm_stream.base.limits import check_speaker_name
from lcm_stream.clients.sender import Sender
from lcm_stream.clients.web.access import API_PREFIX, Access
from lcm_stream.clients.web.conversation import Streams
from lcm_stream.clients.web.diart import Diart
from lcm_stream.clients.web.follower import Follower
from lcm_stream.clients.web.listen import Listen
from lcm_stream.clients.web.messages import refusal
from lcm_stream.clients.web.relay import Daemons
from lcm_stream.clients.web.uploads import WARNINGS_HEADER, Uploads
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
    "/address.js": ("address.js", "text/javascript"),
    "/capture.js": ("capture.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
}
_CROSS_ORIGIN_HEADERS = {
    "Access-Control-Allow-Headers": "Authorization, Content-Type",
    "Access-Control-Expose-Headers": f"Content-Disposition, Retry-After, {WARNINGS_HEADER}",
}


def listen_on(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:  # TypeError is for a name that cannot be encoded.
        if getattr(error, "errno", None) in (errno.EADDRINUSE, errno.EACCES):
            raise LcmStreamError(f"cannot listen on port {port}: it is in use, or not allowed; try --port") from None
        raise LcmStreamError(f"cannot listen on {host!r}: it is not an address of this machine") from None


def serve(listener: socket.socket, access: Access, daemons: Daemons, uploads: Uploads, notes: list[str]) -> None:
    """Print the page's address and the `notes`, and serve until a signal comes."""
    host, port = listener.getsockname()[:2]
    host = socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    greeting = "\n".join([f"Open http://{host}:{port}/{'?token=TOKEN' if access.needs_token else ''}", *notes])
    with closing(Follower(daemons.publish, daemons.keys)) as follower:
        application = _Site(follower, access, Streams(daemons)).application(uploads)
        # No access log, since an address can hold the token.
        web.run_app(
            application,
            sock=listener,
            print=lambda _: print(greeting, flush=True),
            access_log=None,
            shutdown_timeout=0.5,
        )


def _is_upgrade(request: web.Request) -> bool:
    return request.headers.get("Upgrade", "").strip().lower() == "websocket"


class _Site:
    def __init__(self, follower: Follower, access: Access, streams: Streams) -> None:
        self._follower, self._access, self._streams = follower, access, streams

    def application(self, uploads: Uploads) -> web.Application:
        application = web.Application(middlewares=[self._guard], client_max_size=1 << 16)
        application.add_routes([web.get(path, self._root if path == "/" else self._file) for path in _FILES])
        application.add_routes([web.get("/view", self._view), web.get("/download", self._download)])
        application.add_routes([web.post("/name", self._name), web.get("/microphone", self._microphone)])
        application.add_routes([web.get("/v1/listen", self._listen), web.post("/v1/diarize", uploads.diarize)])
        application.on_shutdown.append(self._streams.stop)
        return application

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            response = await self._admit(request, handler)
        except LcmStreamError as error:
            response = refusal(error, as_json=request.path.startswith(API_PREFIX))
        if not response.prepared:
            response.headers.update(_HEADERS)
            if origin := self._access.invited_origin(request):
                response.headers.update({"Access-Control-Allow-Origin": origin, **_CROSS_ORIGIN_HEADERS})
        return response

    async def _admit(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        self._access.check_site(request)
        if request.method == "OPTIONS" and self._access.invited_origin(request):  # A preflight has no token.
            return web.Response(status=204)
        is_api = request.path.startswith(API_PREFIX)
        if request.path not in _FILES or _is_upgrade(request):  # The page's own files hold nothing secret.
            self._access.check_token(request)
        if is_api or _is_upgrade(request):
            self._streams.rate.count()
        if is_api and request.match_info.http_exception:
            raise LcmStreamError("the routes are /v1/listen, a WebSocket, and POST /v1/diarize", "not_found")
        return await handler(request)

    async def _root(self, request: web.Request) -> web.StreamResponse:
        """diart's client takes only a host and a port, so it comes to the same address as the page."""
        return await (Diart(self._streams).hold(request) if _is_upgrade(request) else self._file(request))

    async def _listen(self, request: web.Request) -> web.StreamResponse:
        return await Listen(self._streams).hold(request)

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
        ingest, keys = self._streams.daemons.ingest, self._streams.daemons.keys
        try:
            with self._streams.places.take():
                sender = await asyncio.to_thread(partial(Sender, stream, rate, ingest=ingest, keys=keys))
                try:
                    await link.send_str("ready")
                    async for message in link:
                        if self._streams.is_stopping:
                            break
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
