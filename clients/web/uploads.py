"""POST /v1/diarize: a whole recording in, its labels out in any format."""

import asyncio
import json
import tempfile
from collections.abc import Awaitable
from pathlib import Path, PureWindowsPath
from typing import Any

from aiohttp import web

from lcm_stream.clients.web.bodies import check_size, needing_room, receive
from lcm_stream.clients.web.jobs import AT_ONCE, Engine, check_exit, running
from lcm_stream.clients.web.limits import MAX_UPLOADS, Places
from lcm_stream.clients.web.messages import PCM_OPTIONS, Query, attachment
from lcm_stream.errors import LcmStreamError, require_extra
from lcm_stream.files.labels.writers import format_named
from lcm_stream.settings import Settings
from lcm_stream.wire.requests import check_stream_name, stream_name_for

WARNINGS_HEADER = "Lcm-Stream-Warnings"
_MEDIA_TYPES = {".json": "application/json", ".csv": "text/csv", ".vtt": "text/vtt", ".png": "image/png"}


class Uploads:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._places, self._turn = Places(MAX_UPLOADS, "uploads"), asyncio.Semaphore(AT_ONCE)

    async def diarize(self, request: web.Request) -> web.Response:
        job = self._engine.for_job() | _options_in(request, self._engine.settings)
        check_size(request.content_length or 0)
        with self._places.take(), tempfile.TemporaryDirectory(prefix="lcm-stream-") as folder:
            audio, result = Path(folder, "audio"), Path(folder, "result")
            with needing_room(), audio.open("wb") as file:
                file_name = await receive(request, file)
            name = job["name"] or stream_name_for(PureWindowsPath(file_name).stem) or "recording"
            job |= {"name": name, "audio": str(audio), "result": str(result)}
            warnings = await _while_connected(request, self._label(job))
            content = result.read_bytes()
        suffix = format_named(job["format"]).suffix
        headers = attachment(name, suffix)
        if warnings:
            headers[WARNINGS_HEADER] = json.dumps(warnings)
        media_type, charset = _MEDIA_TYPES.get(suffix, "text/plain"), None if suffix == ".png" else "utf-8"
        return web.Response(body=content, headers=headers, content_type=media_type, charset=charset)

    async def _label(self, job: dict[str, Any]) -> list[str]:
        """Run the job when its turn comes, and return its warnings."""
        async with self._turn, running(f"{__package__}.upload_job", stdin=asyncio.subprocess.PIPE) as process:
            output, _ = await process.communicate(json.dumps(job).encode())
        check_exit(process.returncode)
        if "code" in (outcome := json.loads(output)):
            raise LcmStreamError(outcome["message"], outcome["code"])
        return outcome["warnings"]


def _options_in(request: web.Request, defaults: dict[str, Any]) -> dict[str, Any]:
    """Return the job's options, checked before any audio is read."""
    query = Query(request, defaults, "format", "name", "channel", "track", *PCM_OPTIONS)
    Settings.from_map(query.settings)
    if format_named(kind := query.text.get("format", "json")).suffix == ".png":
        require_extra("plot", "matplotlib")
    part = {option: query.value(option) for option in ("channel", "track")}
    for option, number in part.items():
        if not isinstance(number, int | None):
            raise LcmStreamError(f"{option} must be a whole number, not {number!r:.40}", "bad_channels")
    name = check_stream_name(query.text["name"]) if "name" in query.text else None
    raw = vars(query.pcm()) if query.text.keys() & PCM_OPTIONS else None
    return {"settings": query.settings, "format": kind, "name": name, "raw": raw, **part}


async def _while_connected(request: web.Request, work: Awaitable[list[str]]) -> list[str]:
    """Return the work's result, or stop it once nobody is waiting for that."""
    task = asyncio.ensure_future(work)
    try:
        while not (await asyncio.wait([task], timeout=0.25))[0]:
            if request.transport is None or request.transport.is_closing():
                raise LcmStreamError("the client has gone")
        return task.result()
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
