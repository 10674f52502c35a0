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
MAX_READ_AHEAD_BYTES = 16 << 20  # Of one WebSocket: over a minute of 48 kHz floats.
PING_SECONDS = 10
SILENT_SECONDS = 30  # After which a WebSocket counts as dropped.
RESUME_SECONDS = 30


class Places:
    """Counts what is going on at once, and refuses one more than `most`."""

    def __init__(self, most: int, what: str) -> None:
        self.taken = 0
        self._most, self._what = most, what

    @property
    def is_full(self) -> bool:
        return self.taken >= self._most

    @contextmanager
    def take(self) -> Iterator[None]:
        if self.is_full:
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
