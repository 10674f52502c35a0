"""The options in a request's query, and the form of a refusal."""

from contextlib import suppress
from dataclasses import fields
from typing import Any
from urllib.parse import quote

from aiohttp import web

from lcm_stream.audio.samples import PcmFormat
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import PROTOCOL_VERSION
from lcm_stream.files.labels.rttm import token
from lcm_stream.settings import Settings

PCM_OPTIONS = ("sample_rate", "channels", "encoding")
# Any other code is a mistake in the request, and gets 400.
HTTP_STATUS = {
    "bad_token": 401,
    "forbidden": 403,
    "not_found": 404,
    "stalled": 408,
    "too_large": 413,
    "too_fast": 429,
    "engine_failed": 500,
    "missing_extra": 501,
    "busy": 503,
    "no_room": 507,
}
_SETTINGS = tuple(field.name for field in fields(Settings))


class Query:
    """A route's options: its `own`, and the engine's settings. Any other is refused, so that no slip goes unseen."""

    def __init__(self, request: web.Request, defaults: dict[str, Any], *own: str) -> None:
        self.text = {name: text for name, text in request.query.items() if name != "token"}
        for name in self.text:
            if name not in (known := (*own, *_SETTINGS)):
                raise LcmStreamError(f"unknown option {name!r:.40}; the options are {', '.join(known)}", "bad_settings")
        self.settings = defaults | {name: self.value(name) for name in _SETTINGS if name in self.text}

    def value(self, name: str, default: Any = None) -> Any:
        """Return an option as a number, if it reads as one. Whatever takes it checks its type."""
        if name not in self.text:
            return default
        for kind in (int, float):
            with suppress(ValueError):
                return kind(self.text[name]) if len(self.text[name]) < 40 else self.text[name]
        return self.text[name]

    def pcm(self, encoding: str = "s16", sample_rate: int | None = None) -> PcmFormat:
        """Return the audio's format, with these defaults."""
        if (rate := self.value("sample_rate", sample_rate)) is None:
            raise LcmStreamError("the query must give the sample_rate, as in ?sample_rate=16000", "bad_sample_rate")
        return PcmFormat(rate, self.value("channels", 1), self.value("encoding", encoding))


def attachment(name: str, suffix: str) -> dict[str, str]:
    """Return the header that has a browser save a response under this name."""
    return {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(token(name))}{suffix}"}


def reply(kind: str, **values: Any) -> dict[str, Any]:
    return {"v": PROTOCOL_VERSION, "type": kind, **{name: value for name, value in values.items() if value is not None}}


def error_reply(error: LcmStreamError, request_id: int | None = None) -> dict[str, Any]:
    return reply("error", id=request_id, code=error.code, message=str(error))


def refusal(error: LcmStreamError, as_json: bool) -> web.Response:
    status = HTTP_STATUS.get(error.code, 400)
    headers = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "5"}}.get(status)
    if as_json:
        return web.json_response(error_reply(error), status=status, headers=headers)
    return web.Response(text=str(error), status=status, headers=headers)
