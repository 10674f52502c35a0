"""What running streams need for recovery, in files that are only appended to, so that each byte is written once.

All streams share the files, so one sync commits them all. An entry is a head and a body, each with a checksum. A run's
entries are numbered, and those before its latest checkpoint are dead; a file goes when all its entries are.
"""

import fcntl
import os
import re
import sqlite3
import struct
import threading
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from lcm_stream.errors import LcmStreamError

_HEAD = struct.Struct("<B?12sQII")  # Version, whether it is a checkpoint, run, number, the body's size and checksum.
_HEAD_BYTES = _HEAD.size + 4
_VERSION = 1
_PAGE_BYTES = 4096  # Each commit begins a page, so that no page is written twice.
_FILE_BYTES_A_RUN, _MOST_FILE_BYTES = 1 << 20, 64 << 20


class Entry(NamedTuple):
    run: str
    body: bytes
    is_checkpoint: bool  # Nothing before it is needed.


class _Place(NamedTuple):
    number: int
    is_checkpoint: bool
    offset: int  # Of the body.
    size: int
    checksum: int


class MemoryJournal:
    """For a daemon with no stored state, which still recovers from the death of a worker."""

    def __init__(self) -> None:
        self._bodies: dict[str, list[bytes]] = {}

    def append(self, entries: Sequence[Entry]) -> None:
        for run, body, is_checkpoint in entries:
            if is_checkpoint:
                self._bodies[run] = []
            self._bodies[run].append(body)

    def read(self, run: str) -> list[bytes]:
        return self._bodies.get(run, [])

    def keep_only(self, runs: set[str]) -> None:
        self._bodies = {run: bodies for run, bodies in self._bodies.items() if run in runs}


class FileJournal:
    """Anyone may read it; only the holder of the store's lock may change it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files: dict[int, dict[str, list[_Place]]] = {}  # By their numbers, in order; and then by run.
        self._living: dict[str, range] = {}  # The numbers of the entries that a run needs, once they are known.
        self._current: int | None = None  # A file of an earlier start may have a torn end, and is never added to.
        self._size = 0
        names = (re.fullmatch(r"journal-(\d+)", path.name) for path in folder.iterdir())
        with _as_store_failure():
            for file in sorted(int(name[1]) for name in names if name):
                with suppress(FileNotFoundError):  # A daemon has just let it go.
                    self._files[file] = self._index(file)

    def sync(self) -> None:
        """Make sure of what a killed daemon wrote last, before anything is built on it."""
        for file in list(self._files)[-1:]:
            with _as_store_failure():
                _sync_path(self._path(file))
                _sync_path(self._folder)

    def append(self, entries: Sequence[Entry]) -> None:
        """Add at most one entry for each run, and return once they are on the disk."""
        most = min(_FILE_BYTES_A_RUN * len(self._living), _MOST_FILE_BYTES)
        if is_new := self._current not in self._files or self._size >= most:
            self._current, self._size = max(self._files, default=0) + 1, 0
        assert self._current
        places, parts = self._files.setdefault(self._current, {}), []
        for run, body, is_checkpoint in entries:
            living = self._living.get(run) or self._numbers_after_all_of(run)
            place = _Place(living.stop, is_checkpoint, self._size + _HEAD_BYTES, len(body), zlib.crc32(body))
            head = _HEAD.pack(_VERSION, is_checkpoint, run.encode(), place.number, place.size, place.checksum)
            parts += [head, zlib.crc32(head).to_bytes(4), body]
            places.setdefault(run, []).append(place)
            self._living[run] = range(place.number if is_checkpoint else living.start, place.number + 1)
            self._size = place.offset + place.size
        parts.append(bytes(-self._size % _PAGE_BYTES))
        self._size += len(parts[-1])
        with _as_store_failure(), open(self._path(self._current), "ab", opener=_private) as file:
            file.write(b"".join(parts))
            file.flush()
            _sync(file.fileno())
            if is_new:
                _sync_path(self._folder)

    def read(self, run: str) -> list[bytes]:
        """Return a run's entries from its latest checkpoint on, but for a last one that a crash cut short."""
        # Of two with one number, the first was cut short.
        found = {place.number: (file, place) for file, runs in self._files.items() for place in runs.get(run, ())}
        last, bodies = max(found, default=-1), []
        if found and self._body(*found[last]) is None:
            del found[last]
            last -= 1
        for number in range(last, -1, -1) if found else ():
            if number not in found or (body := self._body(*found[number])) is None:
                raise LcmStreamError("the store is damaged: the stream's journal has changed", "store_damaged")
            bodies.append(body)
            if found[number][1].is_checkpoint:
                break
        self._living[run] = range(last + 1 - len(bodies), last + 1)
        return bodies[::-1]

    def keep_only(self, runs: set[str]) -> None:
        """Delete the files that these runs do not need, and blank all other runs' entries in the rest."""
        self._living = {run: numbers for run, numbers in self._living.items() if run in runs}
        with _as_store_failure():
            for file, places in list(self._files.items()):
                if not any(run in runs and self._is_needed(run, each[-1]) for run, each in places.items()):
                    _delete(self._path(file))
                    del self._files[file]
                elif gone := places.keys() - runs:
                    self._blank(file, [place for run in gone for place in places.pop(run)])

    def _is_needed(self, run: str, place: _Place) -> bool:
        return run not in self._living or place.number >= self._living[run].start

    def _numbers_after_all_of(self, run: str) -> range:
        after = max((place.number + 1 for runs in self._files.values() for place in runs.get(run, ())), default=0)
        return range(after, after)

    def _path(self, file: int) -> Path:
        return self._folder / f"journal-{file:06}"

    def _index(self, file: int) -> dict[str, list[_Place]]:
        places: dict[str, list[_Place]] = {}
        offset = 0
        with self._path(file).open("rb", buffering=0) as opened:
            while len(head := os.pread(opened.fileno(), _HEAD_BYTES, offset)) == _HEAD_BYTES:
                if head[-4:] == zlib.crc32(head[:-4]).to_bytes(4):
                    _, is_checkpoint, run, number, size, checksum = _HEAD.unpack(head[:-4])
                    place = _Place(number, is_checkpoint, offset + _HEAD_BYTES, size, checksum)
                    places.setdefault(run.rstrip(b"\0").decode(), []).append(place)
                    offset = place.offset + size
                elif head[0] == 0 and offset % _PAGE_BYTES:
                    offset += -offset % _PAGE_BYTES
                else:  # Searching on could take a sender's audio for an entry.
                    break
        return places

    def _body(self, file: int, place: _Place) -> bytes | None:
        with _as_store_failure(), suppress(FileNotFoundError), self._path(file).open("rb") as opened:
            opened.seek(place.offset)
            body = opened.read(place.size)
            return body if zlib.crc32(body) == place.checksum else None
        return None

    def _blank(self, file: int, places: list[_Place]) -> None:
        """Overwrite these places with zeros. That needs no sync, since the next start blanks them again."""
        with self._path(file).open("r+b", buffering=0) as opened:
            length = os.fstat(opened.fileno()).st_size
            for place in places:
                os.pwrite(opened.fileno(), bytes(min(place.size, length - place.offset)), place.offset)


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


def _delete(path: Path) -> None:
    """Delete a file, and close it in a thread, since freeing a large file's space takes tens of milliseconds."""
    with suppress(FileNotFoundError):
        descriptor = os.open(path, os.O_RDONLY)
        path.unlink()
        threading.Thread(target=os.close, args=(descriptor,)).start()


def _sync(descriptor: int) -> None:
    if full := getattr(fcntl, "F_FULLFSYNC", None):  # On macOS, only this gets past the drive's own cache.
        fcntl.fcntl(descriptor, full)
    else:
        os.fdatasync(descriptor)


def _sync_path(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _as_store_failure() -> Iterator[None]:
    """Raise an OSError as SQLite's error, so that the journal and the database fail alike."""
    try:
        yield
    except OSError as error:
        failure = sqlite3.OperationalError(error.strerror)
        failure.sqlite_errorcode = sqlite3.SQLITE_PERM if isinstance(error, PermissionError) else sqlite3.SQLITE_IOERR
        raise failure from None
