"""The server: its routes, and the guard before them."""

import asyncio
import errno
import signal
import socket
from collections.abc import Awaitable, Callable
from contextlib import closing
from pathlib import Path
from urllib.parse import urlencode

from aiohttp import web

from lcm_stream.clients.meetings.collection import Meetings
from lcm_stream.clients.meetings.meeting import Meeting
from lcm_stream.clients.web.access import API_PREFIX, Access
from lcm_stream.clients.web.bodies import continue_later
from lcm_stream.clients.web.conversation import Streams
from lcm_stream.clients.web.diart import Diart
from lcm_stream.clients.web.jobs import Engine
from lcm_stream.clients.web.listen import Listen
from lcm_stream.clients.web.messages import refusal
from lcm_stream.clients.web.openai_route import OPENAI_PREFIX, Transcriptions, openai_refusal
from lcm_stream.clients.web.page_routes import PageRoutes
from lcm_stream.clients.web.relay import Daemons
from lcm_stream.clients.web.subscription import Subscription
from lcm_stream.clients.web.uploads import WARNINGS_HEADER, Uploads
from lcm_stream.clients.words.whisper import Whisper
from lcm_stream.errors import LcmStreamError

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_PAGE = Path(__file__).with_name("page")
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_FILES = {"/": _PAGE / "page.html"} | {f"/{path.name}": path for kind in ("*.js", "*.css") for path in _PAGE.glob(kind)}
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


def serve(
    listener: socket.socket,
    access: Access,
    daemons: Daemons,
    engine: Engine,
    whisper: Whisper | None,
    meetings: Meetings,
    first: Meeting | None,
    on_ready: Callable[[str], None],
) -> None:
    """Give the page's address to `on_ready`, and serve until a signal comes. `whisper` is for live audio."""
    host, port = listener.getsockname()[:2]
    host = socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    address = f"http://{host}:{port}/{'?token=TOKEN' if access.needs_token else ''}"
    address += f"#{urlencode({'meeting': first.folder.name})}" if first else ""
    with closing(Subscription(daemons.publish, daemons.keys)) as subscription:
        streams = Streams(daemons, engine.settings)
        application = _Site(access, streams).application(Uploads(engine))
        PageRoutes(subscription, streams, meetings, engine, whisper).add_to(application, first)
        application.on_startup.append(_stop_on_other_signals)
        # No access log, since an address can hold the token.
        web.run_app(
            application,
            sock=listener,
            print=lambda _: on_ready(address),
            access_log=None,
            shutdown_timeout=0.5,
        )


async def _stop_on_other_signals(_: web.Application) -> None:
    """Stop in good order when the terminal closes, as on Ctrl-C. A signal that is ignored stays so, as `nohup` asks."""

    def stop() -> None:
        raise web.GracefulExit

    for number in (getattr(signal, name) for name in ("SIGHUP", "SIGQUIT") if hasattr(signal, name)):
        if signal.getsignal(number) != signal.SIG_IGN:
            asyncio.get_running_loop().add_signal_handler(number, stop)


def _is_upgrade(request: web.Request) -> bool:
    return request.headers.get("Upgrade", "").strip().lower() == "websocket"


class _Site:
    def __init__(self, access: Access, streams: Streams) -> None:
        self._access, self._streams = access, streams

    def application(self, uploads: Uploads) -> web.Application:
        application = web.Application(middlewares=[self._guard], client_max_size=1 << 16)
        application.add_routes([web.get(path, self._root if path == "/" else self._file) for path in _FILES])
        application.add_routes([web.get("/v1/listen", self._listen)])
        posts = {"/v1/diarize": uploads.diarize, f"{OPENAI_PREFIX}transcriptions": Transcriptions(uploads).create}
        application.add_routes([web.post(path, post, expect_handler=continue_later) for path, post in posts.items()])
        application.on_shutdown.append(self._streams.stop)
        return application

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            response = await self._admit(request, handler)
        except LcmStreamError as error:
            is_openai, is_api = request.path.startswith(OPENAI_PREFIX), request.path.startswith(API_PREFIX)
            response = openai_refusal(error) if is_openai else refusal(error, as_json=is_api)
        if not response.prepared:
            response.headers.update(_HEADERS)
            if origin := self._access.allowed_origin(request):
                response.headers.update({"Access-Control-Allow-Origin": origin, **_CROSS_ORIGIN_HEADERS})
        return response

    async def _admit(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        self._access.check_site(request)
        if request.method == "OPTIONS" and self._access.allowed_origin(request):  # A preflight has no token.
            return web.Response(status=204)
        is_api = request.path.startswith(API_PREFIX)
        if request.path not in _FILES or _is_upgrade(request):  # The page's own files hold nothing secret.
            self._access.check_token(request)
        if is_api or _is_upgrade(request) or (request.method, request.path) == ("POST", "/meetings"):
            self._streams.rate.count()
        if is_api and request.match_info.http_exception:
            routes = "/v1/listen, a WebSocket; POST /v1/diarize; and POST /v1/audio/transcriptions"
            raise LcmStreamError(f"the routes are {routes}", "not_found")
        return await handler(request)

    async def _root(self, request: web.Request) -> web.StreamResponse:
        """Serve the page or diart's client, which takes only a host and a port and so comes to the same address."""
        return await (Diart(self._streams).hold(request) if _is_upgrade(request) else self._file(request))

    async def _listen(self, request: web.Request) -> web.StreamResponse:
        return await Listen(self._streams).hold(request)

    async def _file(self, request: web.Request) -> web.Response:
        path = _FILES[request.path]
        return web.Response(body=path.read_bytes(), content_type=_MEDIA_TYPES[path.suffix], charset="utf-8")
