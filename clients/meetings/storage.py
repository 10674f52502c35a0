"""How a meeting's files are read and written: each map has a version, and lists grow by lines."""

import json
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from lcm_stream.base.atomic import write_file
from lcm_stream.base.text import numbered_lines, parse_json, read_text
from lcm_stream.errors import LcmStreamError

try:
    import fcntl
except ImportError:  # Windows, where folders are not locked.
    fcntl = None  # type: ignore[assignment]

VERSION = 1
_MAX_BYTES = 256 << 20
_LOCK_SECONDS = 1.0


def read_map(path: Path) -> dict[str, Any]:
    return _versioned(parse_json(read_text(path, None, _MAX_BYTES), str(path)), str(path))


def write_map(path: Path, content: dict[str, Any]) -> None:
    write_file(path, json.dumps({"v": VERSION, **content}, ensure_ascii=False) + "\n", private=True)


def read_lines(path: Path) -> Iterator[dict[str, Any]]:
    """Yield each line's map. A last line that a crash has cut short is left out."""
    text = read_text(path, None, _MAX_BYTES)
    for number, line in numbered_lines(text):
        if line.strip():
            try:
                content = parse_json(line, where := f"{path}, line {number},")
            except LcmStreamError:
                if text.endswith("\n") or number <= text.count("\n"):
                    raise
            else:
                yield _versioned(content, where)


def as_lines(maps: Iterable[dict[str, Any]]) -> bytes:
    """Return ASCII, so that a line which is cut short cannot end inside a letter."""
    return "".join(json.dumps({"v": VERSION, **each}) + "\n" for each in maps).encode()


def append_lines(path: Path, maps: Iterable[dict[str, Any]]) -> None:
    """Add all of the lines, or none."""
    try:
        with path.open("ab", buffering=0) as file:
            size, data = file.tell(), as_lines(maps)
            try:
                while data:
                    data = data[file.write(data) :]
            except OSError:
                file.truncate(size)
                raise
    except OSError as error:
        raise LcmStreamError(f"cannot write {path}: {error.strerror}", "no_room") from None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder, for one process to record or label in it. The lock goes however the process ends."""
    deadline = time.monotonic() + _LOCK_SECONDS  # Since `is_locked` holds it for a moment.
    with _descriptor(folder) as descriptor:
        while not _try_lock(descriptor, shared=False):
            if time.monotonic() > deadline:
                raise LcmStreamError(f"another command is working on the meeting {folder}", "busy")
            time.sleep(0.02)
        yield


def is_locked(folder: Path) -> bool:
    with _descriptor(folder) as descriptor:
        return not _try_lock(descriptor, shared=True)


@contextmanager
def _descriptor(folder: Path) -> Iterator[int | None]:
    descriptor = os.open(folder, os.O_RDONLY) if fcntl else None
    try:
        yield descriptor
    finally:
        if descriptor is not None:
            os.close(descriptor)


def _try_lock(descriptor: int | None, shared: bool) -> bool:
    with suppress(OSError):  # Some network drives have no locks.
        try:
            if descriptor is not None:
                fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True


def _versioned(content: Any, where: str) -> dict[str, Any]:
    version = content.get("v") if isinstance(content, dict) else None
    if type(version) is int and version > VERSION:
        raise LcmStreamError(f"{where} is of a later release; upgrade lcm-stream")
    if type(version) is not int or version != VERSION:
        raise LcmStreamError(f"{where} must be a map whose version `v` is the number {VERSION}")
    return content
