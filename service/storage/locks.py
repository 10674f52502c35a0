"""Locks that end with the process that holds them."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lcm_stream.errors import LcmStreamError


@contextmanager
def exclusive(path: Path, what: str) -> Iterator[None]:
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        raise LcmStreamError(f"cannot use {what}: {error.strerror}") from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise LcmStreamError(f"{what} is in use by a running daemon", "in_use") from None
        yield
    finally:
        os.close(descriptor)
