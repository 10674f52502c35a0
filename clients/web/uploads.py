"""POST /v1/diarize: a whole recording in, its labels out in any format."""

import asyncio
import json
import sys
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path, PureWindowsPath
from typing import Any
from urllib.parse import quote

from aiohttp import BodyPartReader, web
from aiohttp.http import HttpProcessingError

from lcm_stream.clients.web.limits import MAX_UPLOAD_BYTES, MAX_UPLOADS, STALL_SECONDS, Places
from lcm_stream.clients.web.messages import PCM_OPTIONS, Query
from lcm_stream.errors import LcmStreamError, require_extra
from lcm_stream.files.labels.rttm import token
from lcm_stream.files.labels.writers import format_named
from lcm_stream.settings import Settings
from lcm_stream.wire.requests import check_stream_name, stream_name_for

WARNINGS_HEADER = "Lcm-Stream-Warnings"
_MEDIA_TYPES = {".json": "application/json", ".csv": "text/csv", ".vtt": "text/vtt", ".png": "image/png"}
_LABELLED_AT_ONCE = 2
_CHUNK_BYTES = 1 << 18
_ONE_FILE = "the form must hold one file and nothing else; options go in the query"


class Uploads:
    def __init__(self, model: str | None, voices: Path | None) -> None:
        self._engine: dict[str, Any] = {"model": model, "voices": voices and str(voices)}
        self._places, self._turn = Places(MAX_UPLOADS, "uploads"), asyncio.Semaphore(_LABELLED_AT_ONCE)

    async def diarize(self, request: web.Request) -> web.Response:
        job = self._engine | _options_in(request)
        _check_size(request.content_length or 0)
        with self._places.take(), tempfile.TemporaryDirectory(prefix="lcm-stream-") as folder:
            audio, result = Path(folder, "audio"), Path(folder, "result")
            file_name = await _receive(request, audio)
            name = job["name"] or stream_name_for(PureWindowsPath(file_name).stem) or "recording"
            job |= {"name": name, "audio": str(audio), "result": str(result)}
            warnings = await _while_connected(request, self._label(job))
            content = result.read_bytes()
        suffix = format_named(job["format"]).suffix
        headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(token(name))}{suffix}"}
        if warnings:
            headers[WARNINGS_HEADER] = json.dumps(warnings)
        media_type, charset = _MEDIA_TYPES.get(suffix, "text/plain"), None if suffix == ".png" else "utf-8"
        return web.Response(body=content, headers=headers, content_type=media_type, charset=charset)

    async def _label(self, job: dict[str, Any]) -> list[str]:
        """Run the job when its turn comes, and return its warnings."""
        command, pipe = (sys.executable, "-P", "-m", f"{__package__}.upload_job"), asyncio.subprocess.PIPE
        async with self._turn:
            process = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, start_new_session=True)
            try:
                output, _ = await process.communicate(json.dumps(job).encode())
            finally:
                if process.returncode is None:
                    process.kill()
                    await process.wait()
        if process.returncode:
            raise LcmStreamError(f"labelling failed with status {process.returncode}", "engine_failed")
        if "code" in (outcome := json.loads(output)):
            raise LcmStreamError(outcome["message"], outcome["code"])
        return outcome["warnings"]


def _options_in(request: web.Request) -> dict[str, Any]:
    """Return the job's options, checked before any audio is read."""
    query = Query(request, "format", "name", "channel", *PCM_OPTIONS)
    Settings.from_map(query.settings)
    if format_named(kind := query.text.get("format", "json")).suffix == ".png":
        require_extra("plot", "matplotlib")
    if not isinstance(channel := query.value("channel"), int | None):
        raise LcmStreamError(f"channel must be a whole number, not {channel!r:.40}", "bad_channels")
    name = check_stream_name(query.text["name"]) if "name" in query.text else None
    raw = vars(query.pcm()) if query.text.keys() & PCM_OPTIONS else None
    return {"settings": query.settings, "format": kind, "channel": channel, "name": name, "raw": raw}


def _check_size(size: int) -> None:
    if size > MAX_UPLOAD_BYTES:
        raise LcmStreamError(f"an upload can have at most {MAX_UPLOAD_BYTES} bytes", "too_large")


async def _receive(request: web.Request, path: Path) -> str:
    """Save the body, or the one file in its form, and return that file's name if it has one."""
    try:
        async with asyncio.timeout(STALL_SECONDS) as patience:

            async def save(chunks: AsyncIterator[bytes]) -> None:
                with path.open("wb") as file:
                    async for chunk in chunks:
                        _check_size(file.tell() + len(chunk))
                        await asyncio.to_thread(file.write, chunk)
                        patience.reschedule(asyncio.get_running_loop().time() + STALL_SECONDS)

            if request.content_type != "multipart/form-data":
                await save(request.content.iter_chunked(_CHUNK_BYTES))
                return ""
            return await _receive_form(request, save)
    except TimeoutError:
        raise LcmStreamError(f"nothing more of the upload came for {STALL_SECONDS} s", "stalled") from None
    # aiohttp asserts on a form that is cut short.
    except (ConnectionError, ValueError, AssertionError, HttpProcessingError, web.RequestPayloadError):
        raise LcmStreamError("the upload is cut short, or its form or compression is broken", "bad_message") from None
    except OSError as error:
        raise LcmStreamError(f"the server cannot keep the upload: {error.strerror}", "no_room") from None


async def _receive_form(request: web.Request, save: Callable[[AsyncIterator[bytes]], Awaitable[None]]) -> str:
    form = await request.multipart()
    if not isinstance(part := await form.next(), BodyPartReader) or part.filename is None:
        raise LcmStreamError(_ONE_FILE, "bad_message")
    await save(_chunks_of(part))
    if await form.next() is not None:
        raise LcmStreamError(_ONE_FILE, "bad_message")
    return part.filename


async def _chunks_of(part: BodyPartReader) -> AsyncIterator[bytes]:
    while not part.at_eof():
        yield await part.read_chunk(_CHUNK_BYTES)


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
