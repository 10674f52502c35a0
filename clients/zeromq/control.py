"""Asks things of a daemon."""

import time
from typing import Any, Self

from lcm_stream.clients.zeromq.connection import Keys, Link, refusal
from lcm_stream.wire.endpoints import DEFAULT_INGEST


class Control:
    """Each call waits for its answer, and raises `LcmStreamError` if that is a refusal or does not come."""

    def __init__(self, ingest: str = DEFAULT_INGEST, *, keys: Keys | None = None, timeout: float = 5.0) -> None:
        self._link, self._keys, self._timeout = Link(ingest, keys), keys, timeout

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._link.close()

    def status(self) -> dict[str, Any]:
        """The daemon's `uptime`, running `streams` and `counts`."""
        return self._ask("status")

    def revise(self, stream: str) -> None:
        """Have a `revised` event published."""
        self._ask("revise", stream=stream)

    def name_speaker(self, stream: str, speaker: str, name: str | None, *, save: bool = False) -> None:
        """Name a speaker, or take the name back with None. With `save`, the daemon enrolls the voice too."""
        self._ask("name", stream=stream, speaker=speaker, name=name, save=save)

    def snapshot(self, stream: str, run: str | None = None, after: int = 0) -> dict[str, Any]:
        """One page of a stream's stored events."""
        return self._ask("snapshot", stream=stream, run=run, after=after)

    def _ask(self, kind: str, **fields: Any) -> dict[str, Any]:
        self._link.send(kind, **fields)
        deadline = time.monotonic() + self._timeout
        while (reply := self._link.receive(min(0.1, deadline - time.monotonic()))) is None:
            self._link.attend()
            if self._link.refusal or time.monotonic() >= deadline:
                self._link.close()  # Else a late answer would be taken for the next one.
                failed, self._link = self._link, Link(self._link.endpoint, self._keys)
                raise failed.no_answer()
        if reply.get("type") == "error":
            raise refusal(reply)
        return reply
