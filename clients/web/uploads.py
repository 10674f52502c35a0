"""POST /v1/diarize: a whole recording in, its labels out in any format."""

import asyncio
import json
import tempfile
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from aiohttp import web

from lcm_stream.clients.web.bodies import Upload, needing_room
from lcm_stream.clients.web.jobs import AT_ONCE, Engine, run_job
from lcm_stream.clients.web.limits import MAX_UPLOADS, Places
from lcm_stream.clients.web.messages import PCM_OPTIONS, Query, attachment
from lcm_stream.errors import LcmStreamError, require_extra
from lcm_stream.files.labels.writers import format_named
from lcm_stream.settings import Settings
from lcm_stream.wire.requests import check_stream_name, stream_name_for

WARNINGS_HEADER = "Lcm-Stream-Warnings"
_MEDIA_TYPES = {".json": "application/json", ".csv": "text/csv", ".vtt": "text/vtt", ".png": "image/png"}


class Uploads:
    """The uploads of all the API's routes, which share its limits."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self._places, self._turn = Places(MAX_UPLOADS, "uploads"), asyncio.Semaphore(AT_ONCE)

    async def diarize(self, request: web.Request) -> web.Response:
        job = _options_in(request, self.engine.settings)
        async with self.received(request) as upload:
            name = job["name"] or stream_name_for(upload.files[0].name.stem) or "recording"
            content, headers = await self.result_of(request, upload, "diarize_job", job | {"name": name})
        suffix = format_named(job["format"]).suffix
        media_type, charset = _MEDIA_TYPES.get(suffix, "text/plain"), None if suffix == ".png" else "utf-8"
        headers |= attachment(name, suffix)
        return web.Response(body=content, headers=headers, content_type=media_type, charset=charset)

    @asynccontextmanager
    async def received(self, request: web.Request, takes_fields: bool = False) -> AsyncIterator[Upload]:
        with self._places.take():
            with needing_room():
                folder = tempfile.TemporaryDirectory(prefix="lcm-stream-")
            with folder:
                await (upload := Upload(request, Path(folder.name), takes_fields=takes_fields)).receive()
                yield upload

    async def result_of(
        self, request: web.Request, upload: Upload, module: str, options: dict[str, Any]
    ) -> tuple[bytes, dict[str, str]]:
        """Run a job on the upload when its turn comes. Return its result, and a header with any warnings."""
        audio, warnings = upload.files[0].path, dict[str, None]()
        files = {"audio": str(audio), "result": str(audio.with_name("result")), "temporary": str(audio.parent)}
        job = self.engine.for_job() | options | files | {"names": {str(audio): "the upload"}}

        async def work() -> None:
            async with self._turn:
                await run_job(f"{__package__}.{module}", job, lambda _, warning: warnings.setdefault(warning))

        await _while_connected(request, work())
        return audio.with_name("result").read_bytes(), {WARNINGS_HEADER: json.dumps(list(warnings))} if warnings else {}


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


async def _while_connected(request: web.Request, work: Awaitable[None]) -> None:
    """Do the work, but stop it once nobody is waiting for that."""
    task = asyncio.ensure_future(work)
    try:
        while not (await asyncio.wait([task], timeout=0.25))[0]:
            if request.transport is None or request.transport.is_closing():
                raise LcmStreamError("the client has gone")
        task.result()
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
