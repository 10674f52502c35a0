"""Saves an upload's body, within the limits of size and time."""

import asyncio
import warnings
from collections import defaultdict
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from email.message import Message
from email.utils import collapse_rfc2231_value
from pathlib import Path, PureWindowsPath

from aiohttp import BadContentDispositionHeader, BodyPartReader, web
from aiohttp.http import HttpProcessingError

from lcm_stream.clients.web.limits import MAX_UPLOAD_BYTES, STALL_SECONDS
from lcm_stream.errors import LcmStreamError

MAX_FIELDS, MAX_FIELD_BYTES = 64, 16 << 20  # The second is for all of a form's fields together.
_CHUNK_BYTES = 1 << 18

# aiohttp cannot parse a file's name that has several semicolons, so `_names_of` does.
warnings.filterwarnings("ignore", category=BadContentDispositionHeader)


@dataclass(frozen=True)
class SavedFile:
    path: Path
    name: PureWindowsPath  # As the client calls it.


@contextmanager
def needing_room() -> Iterator[None]:
    """Turn a failure to write audio into a refusal."""
    try:
        yield
    except OSError as error:
        raise LcmStreamError(f"the server cannot keep the audio: {error.strerror}", "no_room") from None


async def continue_later(_: web.Request) -> None:
    """Leave `Expect: 100-continue` to be answered once the request has passed every check that needs no body."""


class Upload:
    """A request's `files`, saved in `folder`, and the other `fields` of its form."""

    def __init__(self, request: web.Request, folder: Path, most_files: int = 1, takes_fields: bool = False) -> None:
        self.files: list[SavedFile] = []
        self.fields: dict[str, list[str]] = defaultdict(list)
        self._request, self._folder, self._most_files, self._takes_fields = request, folder, most_files, takes_fields
        self._bytes = self._field_bytes = 0

    async def receive(self) -> None:
        request = self._request
        _check_size(request.content_length or 0)
        try:
            if request.headers.get("Expect", "").lower() == "100-continue" and request.version >= (1, 1):
                await request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
                request.writer.output_size = 0
            async with asyncio.timeout(STALL_SECONDS) as self._stall_timeout:
                if request.content_type == "multipart/form-data":
                    await self._receive_form()
                else:
                    await self._save(request.content.iter_chunked(_CHUNK_BYTES), "")
        except TimeoutError:
            raise LcmStreamError(f"nothing more of the upload came for {STALL_SECONDS} s", "stalled") from None
        # aiohttp asserts on a form that is cut short.
        except (ConnectionError, ValueError, AssertionError, HttpProcessingError, web.RequestPayloadError):
            problem = "the upload is cut short, or its form or compression is broken"
            raise LcmStreamError(problem, "bad_message") from None

    async def _receive_form(self) -> None:
        form = await self._request.multipart()
        while (part := await form.next()) is not None:
            if not isinstance(part, BodyPartReader):
                raise self._wrong_parts()
            field, file_name = _names_of(part)
            if file_name is not None and len(self.files) < self._most_files:
                await self._save(_chunks_of(part), file_name)
            elif file_name is None and self._takes_fields:
                await self._keep_field(_chunks_of(part), field)
            else:
                raise self._wrong_parts()
        if not self.files:
            raise self._wrong_parts()

    def _wrong_parts(self) -> LcmStreamError:
        files = "one file" if self._most_files == 1 else f"1 to {self._most_files} files"
        others = "" if self._takes_fields else " and nothing else; options go in the query"
        return LcmStreamError(f"the form must hold {files}{others}", "bad_message")

    async def _save(self, chunks: AsyncIterator[bytes], name: str) -> None:
        self.files.append(saved := SavedFile(self._folder / f"upload-{len(self.files)}", PureWindowsPath(name)))
        with needing_room():
            file = saved.path.open("wb", buffering=0)
        with file:
            async for chunk in self._counted(chunks):
                while chunk:
                    with needing_room():
                        chunk = chunk[await asyncio.to_thread(file.write, chunk) :]

    async def _keep_field(self, chunks: AsyncIterator[bytes], name: str) -> None:
        value = bytearray()
        async for chunk in self._counted(chunks):
            value += chunk
            self._field_bytes += len(chunk)
            if self._field_bytes > MAX_FIELD_BYTES:
                raise LcmStreamError(f"a form's fields can have at most {MAX_FIELD_BYTES} bytes", "too_large")
        self.fields[name].append(value.decode(errors="replace"))
        if sum(map(len, self.fields.values())) > MAX_FIELDS:
            raise LcmStreamError(f"a form can have at most {MAX_FIELDS} fields", "too_large")

    async def _counted(self, chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
        async for chunk in chunks:
            self._bytes += len(chunk)
            _check_size(self._bytes)
            yield chunk
            self._stall_timeout.reschedule(asyncio.get_running_loop().time() + STALL_SECONDS)


def _check_size(size: int) -> None:
    if size > MAX_UPLOAD_BYTES:
        raise LcmStreamError(f"an upload can have at most {MAX_UPLOAD_BYTES} bytes", "too_large")


def _names_of(part: BodyPartReader) -> tuple[str, str | None]:
    """Return the name of a part's field, and that of its file if it is one."""
    header = Message()
    header["Content-Disposition"] = part.headers.get("Content-Disposition", "").encode(errors="replace").decode()
    return collapse_rfc2231_value(header.get_param("name", "", "Content-Disposition")), header.get_filename()


async def _chunks_of(part: BodyPartReader) -> AsyncIterator[bytes]:
    while not part.at_eof():
        yield await part.read_chunk(_CHUNK_BYTES)
