"""Input that can be read only once, from its start to its end."""

import io
import os
import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

BLOCK_BYTES = 1 << 18
_QUEUED_BLOCKS = 2
_POLL_SECONDS = 0.1


class _Pieces(io.RawIOBase):
    def __init__(self, pieces: Iterable[bytes]) -> None:
        self._pieces, self._piece = filter(None, pieces), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        piece = self._piece or memoryview(next(self._pieces, b""))
        count = min(len(buffer), len(piece))
        buffer[:count], self._piece = piece[:count], piece[count:]
        return count


def as_file(pieces: Iterable[bytes]) -> io.RawIOBase:
    """Return a file that cannot seek, and whose `read` waits for no more than the next piece."""
    return _Pieces(pieces)


def blocks_of(file: io.BufferedIOBase) -> Iterator[bytes]:
    """Yield the rest of a file, in the pieces in which it arrives."""
    return iter(lambda: file.read1(BLOCK_BYTES), b"")


class PushbackReader(io.BufferedIOBase):
    """A file to which bytes that were read too far can be given back."""

    def __init__(self, file: io.BufferedIOBase) -> None:
        self._file, self._ahead = file, b""

    def unread(self, data: bytes) -> None:
        self._ahead = data + self._ahead

    def read1(self, size: int = -1) -> bytes:
        return self._take(size) or self._file.read1(size)

    def read(self, size: int) -> bytes:  # type: ignore[override]
        return (data := self._take(size)) + self._file.read(size - len(data))

    def seekable(self) -> bool:
        return self._file.seekable()

    def _take(self, size: int) -> bytes:
        data, self._ahead = self._ahead[:size], self._ahead[size:]
        return data


class Pipe:
    """Reads in a thread, so that a writer who has gone quiet cannot hold up a request to stop."""

    def __init__(self, descriptor: int, should_stop: Callable[[], bool]) -> None:
        self._should_stop, self._closed = should_stop, threading.Event()
        self._blocks: queue.Queue[bytes | OSError] = queue.Queue(_QUEUED_BLOCKS)
        threading.Thread(target=self._fill, args=(os.dup(descriptor),), daemon=True).start()

    def __iter__(self) -> Iterator[bytes]:
        spare = _QUEUED_BLOCKS + 2  # What had been written before the request to stop is still taken.
        while spare and not self._closed.is_set():
            spare -= (is_stopping := self._should_stop())
            try:
                block = self._blocks.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                if is_stopping:
                    return
                continue
            if isinstance(block, OSError):
                raise block
            if not block:
                return
            yield block

    def close(self) -> None:
        self._closed.set()

    def _fill(self, descriptor: int) -> None:
        try:
            while not self._closed.is_set() and (block := os.read(descriptor, BLOCK_BYTES)):
                self._offer(block)
            self._offer(b"")
        except OSError as error:
            self._offer(error)
        finally:
            os.close(descriptor)

    def _offer(self, block: bytes | OSError) -> None:
        while not self._closed.is_set():
            with suppress(queue.Full):
                return self._blocks.put(block, timeout=_POLL_SECONDS)
        return None
