"""Writes a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from lcm_stream.errors import LcmStreamError


@contextmanager
def replacing(path: Path, private: bool = False) -> Iterator[BinaryIO]:
    """Yield a file to write, which takes the place of `path` once all of it is on the disk."""
    draft = path.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        if path.is_char_device() or path.is_fifo():  # Such as /dev/stdout, which must not be replaced.
            with path.open("wb") as file:
                yield file
            return
        path.parent.mkdir(0o700 if private else 0o777, parents=True, exist_ok=True)
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600 if private else 0o666)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if not private:
            with suppress(OSError):  # A file that the user has closed to others stays so.
                shutil.copymode(path, draft)
        draft.replace(path)
        _sync_folder(path.parent)
    except OSError as error:
        raise LcmStreamError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _sync_folder(folder: Path) -> None:
    """Make a new name outlast a power cut. Windows and some file systems cannot, and the file is written anyway."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_file(path: Path, content: str | bytes, private: bool = False) -> None:
    with replacing(path, private) as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)
