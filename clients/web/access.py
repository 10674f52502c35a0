"""Who may ask the server: by address, by token, and by the page that a request comes from."""

import re
import secrets
from collections.abc import Sequence
from pathlib import Path

from aiohttp import web

from lcm_stream.base.text import read_text
from lcm_stream.errors import LcmStreamError
from lcm_stream.wire.endpoints import is_loopback_host

API_PREFIX = "/v1/"
_TOKEN = re.compile(r"[A-Za-z0-9._~-]{16,256}")  # These need no escaping in a URL or a header.
_ORIGIN = re.compile(r"(https?)://([a-z0-9._-]+|\[[0-9a-f:.]+\])(?::(\d{1,5}))?/?")


class Access:
    """The rules for a server on `host`. Pages of the `origins` may use the API, and nothing else."""

    def __init__(self, host: str, token_file: Path | None, origins: Sequence[str]) -> None:
        self.host = host.strip("[]")
        self._token = _read_token(token_file) if token_file else None
        self._origins = {_as_browsers_send_it(origin) for origin in origins}
        if not (self._token or is_loopback_host(self.host)):
            raise LcmStreamError(f"--host {host!r} is open to other machines: give --token-file")

    @property
    def needs_token(self) -> bool:
        return self._token is not None

    def allowed_origin(self, request: web.Request) -> str | None:
        """Return the origin of the asking page, if that is another site which may use this route."""
        origin = request.headers.get("Origin")
        return origin if origin in self._origins and request.path.startswith(API_PREFIX) else None

    def check_site(self, request: web.Request) -> None:
        """Refuse another site's page, which can send requests here, or point its own name at this address."""
        host = request.headers.get("Host", "")
        own = (f"http://{host}", f"https://{host}")
        is_own_page = request.headers.get("Origin", own[0]) in own and (
            request.path == "/" or request.headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
        )
        # Other machines use names that cannot be known here; a page that borrows one still lacks the token.
        is_own_name = self.needs_token or is_loopback_host(re.sub(r":\d+$", "", host))
        if not (is_own_name and (is_own_page or self.allowed_origin(request))):
            raise LcmStreamError("only this server's own page may ask", "forbidden")

    def check_token(self, request: web.Request) -> None:
        if self._token is None:
            return
        scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
        given = bearer.strip() if scheme.lower() == "bearer" else request.query.get("token", "")
        if not (given.isascii() and secrets.compare_digest(given, self._token)):
            ways = "add ?token=TOKEN to the address, or send the header Authorization: Bearer TOKEN"
            raise LcmStreamError(f"the token is missing or wrong: {ways}", "bad_token")


def _read_token(path: Path) -> str:
    if not _TOKEN.fullmatch(token := read_text(path).strip()):
        raise LcmStreamError(f"{path} must hold one token of 16 to 256 letters, digits and the signs . _ ~ -")
    return token


def _as_browsers_send_it(origin: str) -> str:
    if not (match := _ORIGIN.fullmatch(origin.lower())):
        raise LcmStreamError(f"--allow-origin must be one site, such as https://app.example.org, not {origin!r}")
    scheme, host, port = match.groups()
    is_usual_port = port in (None, "80" if scheme == "http" else "443")
    return f"{scheme}://{host}" if is_usual_port else f"{scheme}://{host}:{port}"
