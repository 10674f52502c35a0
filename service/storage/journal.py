"""What running streams need for recovery, in files that are only appended to, so that each byte is written once.

All streams share the files, so one sync commits them all. An entry is a head and a body, each with a checksum. A run's
entries are numbered, and those before its latest checkpoint are dead; a file goes when all its entries are.

After a damaged head, a reader searches for the next one. The heads' checksums start from a random salt in the file's
name, so that no sender's audio can pass for a head.
"""

import errno
import fcntl
import mmap
import os
import re
import secrets
import sqlite3
import struct
import threading
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import dropwhile
from pathlib import Path
from typing import NamedTuple

from lcm_stream.errors import LcmStreamError

_HEAD = struct.Struct("<BB12sQII")  # Version, flags, run, number, the body's size and checksum.
_HEAD_BYTES = _HEAD.size + 4
_VERSION = 2  # Version 1 had no salt, and no flag for a commit.
_IS_CHECKPOINT, _BEGINS_COMMIT = 1, 2
_HEAD_START = re.compile(rb"[\x01\x02](?=[\x00-\x03])")
_FILE_NAME = re.compile(r"journal-(\d+)(?:-([0-9a-f]{8}))?")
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


@dataclass
class _File:
    path: Path
    salt: int
    places: dict[str, list[_Place]] = field(default_factory=dict)  # By run.
    bad_heads: dict[int, bytes] = field(default_factory=dict)  # By offset.
    last_commit: int = 0  # Its offset. A crash cannot have cut short anything before it.

    def is_head(self, head: bytes) -> bool:
        return len(head) == _HEAD_BYTES and head[-4:] == zlib.crc32(head[:-4], self.salt).to_bytes(4)

    def has_bad_head(self, run: str, after: int) -> bool:
        """Return whether a damaged head is this run's: it has the run's id, or is whole once it is given that."""
        name = run.encode().ljust(12, b"\0")
        heads = (head for offset, head in self.bad_heads.items() if after <= offset < self.last_commit)
        return any(head[2:14] == name or self.is_head(head[:2] + name + head[14:]) for head in heads)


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
        self._files: dict[int, _File] = {}  # By their numbers, in order.
        self._living: dict[str, range] = {}  # The numbers of the entries that a run needs, once they are known.
        self._current: int | None = None  # A file of an earlier start may have a torn end, and is never added to.
        self._size = 0
        names = filter(None, (_FILE_NAME.fullmatch(path.name) for path in folder.iterdir()))
        with _as_store_failure():
            for name in sorted(names, key=lambda name: int(name[1])):
                with suppress(FileNotFoundError):  # A daemon has just let it go.
                    self._files[int(name[1])] = _indexed(_File(folder / name[0], int(name[2] or "0", 16)))

    def sync(self) -> None:
        """Make sure of what a killed daemon wrote last, before anything is built on it."""
        for file in list(self._files.values())[-1:]:
            with _as_store_failure():
                _sync_path(file.path)
                _sync_path(self._folder)

    def append(self, entries: Sequence[Entry]) -> None:
        """Add at most one entry for each run, and return once they are on the disk."""
        most = min(_FILE_BYTES_A_RUN * len(self._living), _MOST_FILE_BYTES)
        if is_new := self._current not in self._files or self._size >= most:
            self._current, self._size = max(self._files, default=0) + 1, 0
            salt = secrets.randbits(32)
            self._files[self._current] = _File(self._folder / f"journal-{self._current:06}-{salt:08x}", salt)
        assert self._current
        file, parts = self._files[self._current], list[bytes]()
        file.last_commit = self._size
        for run, body, is_checkpoint in entries:
            living = self._living.get(run) or self._numbers_after_all_of(run)
            place = _Place(living.stop, is_checkpoint, self._size + _HEAD_BYTES, len(body), zlib.crc32(body))
            flags = _IS_CHECKPOINT * is_checkpoint | _BEGINS_COMMIT * (not parts)
            head = _HEAD.pack(_VERSION, flags, run.encode(), place.number, place.size, place.checksum)
            parts += [head, zlib.crc32(head, file.salt).to_bytes(4), body]
            file.places.setdefault(run, []).append(place)
            self._living[run] = range(place.number if is_checkpoint else living.start, place.number + 1)
            self._size = place.offset + place.size
        parts.append(bytes(-self._size % _PAGE_BYTES))
        self._size += len(parts[-1])
        with _as_store_failure(), open(file.path, "ab", opener=_private) as opened:
            opened.write(b"".join(parts))
            opened.flush()
            _sync(opened.fileno())
            if is_new:
                _sync_path(self._folder)

    def read(self, run: str) -> list[bytes]:
        """Return a run's entries from its latest checkpoint on, but for a last one that a crash cut short."""
        # Of two with one number, the first was cut short.
        found = {place.number: (file, place) for file in self._files.values() for place in file.places.get(run, ())}
        last, bodies = max(found, default=-1), []
        if found and self._has_bad_head_after(run, *found[last]):
            raise _damage()
        if found and found[last][1].offset > found[last][0].last_commit and _body(*found[last]) is None:
            last -= 1
        for number in range(last, -1, -1):
            if number not in found or (body := _body(*found[number])) is None:
                raise _damage()
            bodies.append(body)
            if found[number][1].is_checkpoint:
                break
        self._living[run] = range(last + 1 - len(bodies), last + 1)
        return bodies[::-1]

    def keep_only(self, runs: set[str]) -> None:
        """Delete the files that these runs do not need, and blank all other runs' entries in the rest."""
        self._living = {run: numbers for run, numbers in self._living.items() if run in runs}
        with _as_store_failure():
            for number, file in list(self._files.items()):
                if not any(run in runs and self._is_needed(run, each[-1]) for run, each in file.places.items()):
                    _delete(file.path)
                    del self._files[number]
                elif gone := file.places.keys() - runs:
                    _blank(file, [place for run in gone for place in file.places.pop(run)])

    def _has_bad_head_after(self, run: str, file: _File, place: _Place) -> bool:
        later = list(dropwhile(lambda each: each is not file, self._files.values()))[1:]
        return file.has_bad_head(run, place.offset) or any(each.has_bad_head(run, 0) for each in later)

    def _is_needed(self, run: str, place: _Place) -> bool:
        return run not in self._living or place.number >= self._living[run].start

    def _numbers_after_all_of(self, run: str) -> range:
        numbers = (place.number for file in self._files.values() for place in file.places.get(run, ()))
        after = max(numbers, default=-1) + 1
        return range(after, after)


def _indexed(file: _File) -> _File:
    with file.path.open("rb") as opened:
        if not os.fstat(opened.fileno()).st_size:
            return file
        with mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_READ) as data:
            offset: int | None = 0
            while offset is not None:
                if not file.is_head(head := data[offset : offset + _HEAD_BYTES]):  # It is padding, torn or damaged.
                    if any(head):
                        file.bad_heads[offset] = head
                    offset = _next_head(file, data, offset)
                    continue
                _, flags, run, number, size, checksum = _HEAD.unpack(head[:-4])
                place = _Place(number, bool(flags & _IS_CHECKPOINT), offset + _HEAD_BYTES, size, checksum)
                file.places.setdefault(run.rstrip(b"\0").decode(), []).append(place)
                if flags & _BEGINS_COMMIT:
                    file.last_commit = offset
                offset = place.offset + size
    return file


def _next_head(file: _File, data: mmap.mmap, after: int) -> int | None:
    """Return where the next head is. Since a commit begins a page, a damaged head may be there, after the padding."""
    page = after + -after % _PAGE_BYTES
    if page > after and data[after:page] == bytes(page - after):
        return page
    starts = (match.start() for match in _HEAD_START.finditer(data, after))
    return next((start for start in starts if file.is_head(data[start : start + _HEAD_BYTES])), None)


def _body(file: _File, place: _Place) -> bytes | None:
    with _as_store_failure(), suppress(FileNotFoundError), file.path.open("rb") as opened:
        opened.seek(place.offset)
        body = opened.read(place.size)
        return body if zlib.crc32(body) == place.checksum else None
    return None


def _blank(file: _File, places: list[_Place]) -> None:
    """Overwrite these places with zeros. That needs no sync, since the next start blanks them again."""
    with file.path.open("r+b", buffering=0) as opened:
        length = os.fstat(opened.fileno()).st_size
        for place in places:
            os.pwrite(opened.fileno(), bytes(min(place.size, length - place.offset)), place.offset)


def _damage() -> LcmStreamError:
    return LcmStreamError("the store is damaged: the stream's journal has changed", "store_damaged")


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


def _delete(path: Path) -> None:
    """Delete a file, and close it in a thread, since freeing a large file's space takes tens of milliseconds."""
    with suppress(FileNotFoundError):
        descriptor = os.open(path, os.O_RDONLY)
        path.unlink()
        threading.Thread(target=os.close, args=(descriptor,)).start()


def _sync(descriptor: int) -> None:
    if not hasattr(fcntl, "F_FULLFSYNC"):
        os.fdatasync(descriptor)
        return
    try:
        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)  # On macOS, only this gets past the drive's own cache.
    except OSError as error:
        if error.errno not in (errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOTTY, errno.EINVAL):
            raise
        os.fsync(descriptor)  # A network's or another system's file system may offer no more.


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
