"""A subscriber's requests to a daemon, which never wait for their answers."""

import time
from typing import Any

from lcm_stream.clients.zeromq.connection import Keys, Link

_RESEND_SECONDS = 2.0
_ATTEMPTS = 3  # After so many, the daemon counts as not answering.

Message = dict[str, Any]


class Fetcher:
    """Has one request out at a time, and repeats it until it is answered."""

    def __init__(self, endpoint: str, keys: Keys | None) -> None:
        self.link = Link(endpoint, keys)
        self.request: Message | None = None
        self.asked_at = 0.0
        self._id = self._attempts = 0
        self._sent_at = 0.0

    @property
    def is_ignored(self) -> bool:
        return self.request is not None and self._attempts > _ATTEMPTS

    @property
    def is_answering(self) -> bool:
        return self.link.is_up and (self.request is None or self._attempts <= 1)

    def ask(self, kind: str, **fields: Any) -> None:
        self._id += 1
        self.request, self.asked_at, self._attempts = {"kind": kind, **fields}, time.monotonic(), 0
        self._send()

    def answer(self) -> tuple[Message, Message] | None:
        """Return the request and its reply, if that has come."""
        came_up = self.link.attend()
        while reply := self.link.receive(0):
            # An earlier release refuses a request that it does not know without repeating the id.
            if (request := self.request) and reply.get("id", self._id if request["kind"] == "runs" else 0) == self._id:
                self.request = None
                return request, reply
        if self.request and came_up:
            self.request = None  # The daemon may be another one, so the question is put afresh.
        elif self.request and time.monotonic() - self._sent_at > _RESEND_SECONDS:
            self._send()
        return None

    def _send(self) -> None:
        self._sent_at, self._attempts = time.monotonic(), self._attempts + 1
        if self.request and self.link.is_up:
            self.link.send(id=self._id, **self.request)
