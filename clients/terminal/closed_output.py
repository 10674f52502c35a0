"""Lets a command finish its files after its terminal has closed, or the reader of its output has gone."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO

from lcm_stream.errors import LcmStreamError

_CLOSED = (errno.EPIPE, errno.EIO, errno.EINVAL)  # A pipe, a terminal, and a pipe on Windows.


class GuardedOutput:
    """A text stream that notes its first failure, and from then on writes to nowhere."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or open(os.devnull, "w")  # noqa: PTH123, SIM115
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except OSError as error:
            self._give_up(error)
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            self._give_up(error)

    def raise_unless_closed(self) -> None:
        """Raise if standard output has failed, as on a full disk, but not if its reader has merely left."""
        self.flush()
        if self.failure and self.failure.errno not in _CLOSED:
            raise LcmStreamError(f"cannot write to standard output: {self.failure.strerror}")

    def _give_up(self, error: OSError) -> None:
        self.failure = self.failure or error
        with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def guarded_output() -> Iterator[GuardedOutput]:
    """Guard standard output and standard error, and yield the former."""
    output: Any = GuardedOutput(sys.stdout)
    errors: Any = GuardedOutput(sys.stderr)
    with redirect_stdout(output), redirect_stderr(errors):
        try:
            yield output
        finally:
            output.flush()
