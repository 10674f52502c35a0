"""What the daemon needs of its storage, which is either a folder of files or NATS JetStream."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

Step = list[Any]
_NUMBERS_AT_ONCE = 512


@dataclass
class Run:
    """One use of a stream's name, from its opening to its end. Both stores keep the fields in this order."""

    run: str
    name: str
    owner: str  # The hash of the sender's token; empty for the daemon's own microphone.
    spec: bytes  # Its sample format and settings.
    started: float
    ended: float | None = None
    frames: int = 0  # Those that its sender need not send again.
    seq: int = 0
    heard: float = 0.0


class StoreError(Exception):
    """The whole store has failed, so the daemon must stop. What harms only one stream is an `LcmStreamError`."""


class Store(ABC):
    """Runs, their lasting events, and a journal for each running one: a checkpoint, and then each step since.

    Nothing is sure to last until `commit`.
    """

    shared_id: str | None = None  # Names a store that several daemons use.

    @abstractmethod
    def runs(self, name: str | None = None) -> list[Run]:
        """Return all runs, or those of one name, the oldest first."""

    @abstractmethod
    def latest_run(self, name: str | None = None) -> Run | None:
        """Return a name's last run. With no name, return some recent run."""

    @abstractmethod
    def ended_runs(self, after: float, name: str | None = None) -> Iterator[Run]:
        """Yield the runs that ended after a time, in the order of their ends."""

    @abstractmethod
    def last_end(self) -> float:
        """Return when a run last ended, or 0."""

    @abstractmethod
    def events(self, run: Run, after: int = 0, kind: str | None = None) -> Iterator[tuple[int, bytes]]:
        """Yield a run's events with their numbers, or only those of one type."""

    @abstractmethod
    def steps(self, run: Run) -> list[Step]:
        """Return a running stream's journal."""

    @abstractmethod
    def save(self, run: Run) -> None:
        """Store a run's beginning or end. One that has ended loses its journal."""

    @abstractmethod
    def add_event(self, run: Run, seq: int, event: bytes) -> None:
        """Add an event, which the next `add_steps` or `save` stores."""

    @abstractmethod
    def add_steps(self, run: Run, steps: list[Step]) -> None:
        """Journal the run's progress and new events, with these steps. A `restore` replaces all steps before it."""

    @abstractmethod
    def expire_events(self, run: Run, seq: int, notice: bytes) -> None:
        """Put a notice in the place of the events up to a number. Speakers' announcements stay."""

    @abstractmethod
    def delete(self, run: Run) -> None:
        """Delete a run and its events."""

    @abstractmethod
    def commit(self, everything: bool = False) -> set[str]:
        """Make all changes last, and return the names of the streams that another daemon has taken instead.

        With `everything`, no work is left for later.
        """

    def interrupted_runs(self) -> list[Run]:
        """Return the runs that a daemon which is starting must resume. In a shared store, their senders choose."""
        return []

    def take(self, run: Run, moves: int) -> Run | None:
        """Make a running stream this daemon's, unless it has ended, or its sender has made more `moves` by now."""
        return run

    def take_abandoned(self, seconds: float) -> list[Run]:
        """Take some of the runs that no daemon has had for so long."""
        return []


def events_newest_first(store: Store, run: Run) -> Iterator[bytes]:
    for until in range(run.seq, 0, -_NUMBERS_AT_ONCE):
        events = store.events(run, max(0, until - _NUMBERS_AT_ONCE))
        yield from reversed([event for _, event in takewhile(lambda pair: pair[0] <= until, events)])  # noqa: B023


def begins_with_checkpoint(steps: list[Step]) -> bool:
    return bool(steps) and steps[0][0] == "restore"


def from_last_checkpoint(steps: list[Step]) -> list[Step]:
    return steps[max((index for index, step in enumerate(steps) if step[0] == "restore"), default=0) :]
