"""A recording's audio, kept as a WAV file that any browser plays."""

import os
import tempfile
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import BinaryIO, cast

from aiohttp import web

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.clients.web.bodies import needing_room
from lcm_stream.files.results.wav import GrowingWav

_CHUNK_BYTES = 1 << 17


def nameless_file() -> BinaryIO:
    """Return a temporary file that no other user can open, and that is gone however this process ends."""
    with needing_room():
        return cast(BinaryIO, tempfile.TemporaryFile(prefix="lcm-stream-"))


class KeptAudio:
    """Mono at the engine's rate, and so with the engine's times. Only the server's loop may use it."""

    def __init__(self) -> None:
        self._file = nameless_file()
        with needing_room():
            self._wav = GrowingWav(self._file, SAMPLE_RATE, 1)

    @property
    def seconds(self) -> float:
        return self._wav.frames / SAMPLE_RATE

    def add(self, samples: Floats) -> None:
        with needing_room():
            self._wav.write(samples)

    def close(self) -> None:
        with suppress(OSError):  # On a full disk, what was not yet written no longer matters.
            self._file.close()

    def response(self, request: web.Request) -> web.Response:
        """Return the file, or the range of it that a player asks for."""
        size = self._file.seek(0, os.SEEK_END)
        try:
            start, stop, _ = request.http_range.indices(size)
        except ValueError:
            start = stop = 0
        if start >= stop:
            return web.Response(status=416, headers={"Content-Range": f"bytes */{size}"})
        headers = {"Accept-Ranges": "bytes", "Content-Length": str(stop - start), "Content-Type": "audio/wav"}
        if is_part := "Range" in request.headers:
            headers["Content-Range"] = f"bytes {start}-{stop - 1}/{size}"
        return web.Response(status=206 if is_part else 200, body=self._chunks(start, stop), headers=headers)

    async def _chunks(self, start: int, stop: int) -> AsyncIterator[bytes]:
        for position in range(start, stop, _CHUNK_BYTES):
            if self._file.closed:
                raise ConnectionResetError("the recording was closed")
            self._file.seek(position)
            yield self._file.read(min(_CHUNK_BYTES, stop - position))
