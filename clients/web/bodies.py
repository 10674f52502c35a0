"""Saves an upload's body, within the limits of size and time."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import BinaryIO

from aiohttp import BodyPartReader, web
from aiohttp.http import HttpProcessingError

from lcm_stream.clients.web.limits import MAX_UPLOAD_BYTES, STALL_SECONDS
from lcm_stream.errors import LcmStreamError

_CHUNK_BYTES = 1 << 18
_ONE_FILE = "the form must hold one file and nothing else; options go in the query"


@contextmanager
def needing_room() -> Iterator[None]:
    """Turn a failure to write audio into a refusal."""
    try:
        yield
    except OSError as error:
        raise LcmStreamError(f"the server cannot keep the audio: {error.strerror}", "no_room") from None


def check_size(size: int) -> None:
    if size > MAX_UPLOAD_BYTES:
        raise LcmStreamError(f"an upload can have at most {MAX_UPLOAD_BYTES} bytes", "too_large")


async def receive(request: web.Request, file: BinaryIO) -> str:
    """Save the body, or the one file in its form, and return that file's name if it has one."""
    try:
        async with asyncio.timeout(STALL_SECONDS) as patience:

            async def save(chunks: AsyncIterator[bytes]) -> None:
                async for chunk in chunks:
                    check_size(file.tell() + len(chunk))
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
