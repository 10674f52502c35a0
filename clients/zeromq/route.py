"""Which of several daemons a sender talks to, and when it leaves for the next."""

from collections.abc import Sequence

from lcm_stream.clients.zeromq.connection import Keys, Link
from lcm_stream.wire.endpoints import daemons_for

_GONE_SECONDS = 1.0
_HUNG_SECONDS, _LONGEST_HUNG_SECONDS = 4.0, 16.0  # It doubles while moving does not help, since the store may be slow.


class Route:
    """A stream leaves its first daemon only if the daemons share a store."""

    def __init__(self, stream: str, ingest: str | Sequence[str], keys: Keys | None) -> None:
        self._endpoints, self._keys = daemons_for(stream, ingest), keys
        self.link = Link(self._endpoints[0], keys)
        self.moves = 0
        self._is_shared: bool | None = None  # Until a daemon has said.
        self._silence, self._patience = 0.0, _HUNG_SECONDS
        self._is_turned_away = False

    @property
    def can_move(self) -> bool:
        return len(self._endpoints) > 1 and self._is_shared is not False

    @property
    def must_ask(self) -> bool:
        """Whether this daemon may get the stream only once it has said that it shares a store."""
        return self._is_shared is None and self.link.endpoint != self._endpoints[0]

    def note_store(self, is_shared: bool) -> None:
        self._is_shared = is_shared
        if not is_shared and self.link.endpoint != self._endpoints[0]:
            self._go_to(0)

    def note_answer(self, is_progress: bool) -> None:
        self._silence, self._is_turned_away = 0.0, False
        if is_progress:
            self._patience = _HUNG_SECONDS

    def note_refusal(self) -> None:
        self._is_turned_away = True

    def leave_after(self, seconds: float) -> bool:
        """Count further silence, and return whether the link is now to the next daemon."""
        self._silence += seconds
        is_there = self.link.is_up and not self._is_turned_away
        if not self.can_move or self._silence < (self._patience if is_there else _GONE_SECONDS):
            return False
        if is_there:
            self._patience = min(2 * self._patience, _LONGEST_HUNG_SECONDS)
        self._go_to(self.moves + 1)
        return True

    def _go_to(self, moves: int) -> None:
        self.link.close()
        self.link = Link(self._endpoints[moves % len(self._endpoints)], self._keys)
        self.moves, self._silence, self._is_turned_away = moves, 0.0, False
