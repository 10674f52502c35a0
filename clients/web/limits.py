"""How much the server takes, and how often."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from lcm_stream.errors import LcmStreamError

MAX_STREAMS = 64  # Each holds 13 descriptors, and a process often may have only 1,024.
MAX_UPLOADS = 8
MAX_UPLOAD_BYTES = 2 << 30
MAX_RECORDINGS = 32  # That are open in the page.
MAX_KEPT_HOURS = 16  # Of their audio together, which takes 1.8 GB, and so fits plain WAV.
MAX_REQUEST_LENGTH = 4096
REQUESTS_A_SECOND = 20
REQUESTS_IN_A_BURST = 200
STALL_SECONDS = 60


class Places:
    """Counts what is going on at once, and refuses one more than `most`."""

    def __init__(self, most: int, what: str) -> None:
        self.taken = 0
        self._most, self._what = most, what

    @contextmanager
    def take(self) -> Iterator[None]:
        if self.taken >= self._most:
            raise LcmStreamError(f"the server takes at most {self._most} {self._what} at once", "busy")
        self.taken += 1
        try:
            yield
        finally:
            self.taken -= 1


class RateLimit:
    """A token bucket."""

    def __init__(self) -> None:
        self._left, self._counted_at = float(REQUESTS_IN_A_BURST), time.monotonic()

    def count(self) -> None:
        """Count one request, or refuse it."""
        now = time.monotonic()
        self._left = min(REQUESTS_IN_A_BURST, self._left + (now - self._counted_at) * REQUESTS_A_SECOND)
        self._counted_at = now
        if self._left < 1:
            raise LcmStreamError(f"the server takes at most {REQUESTS_A_SECOND} requests a second", "too_fast")
        self._left -= 1
