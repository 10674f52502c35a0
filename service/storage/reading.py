"""Stored streams, as seen from outside the daemon, which may be running."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Event
from lcm_stream.service.storage.database import LOCK_NAME, make_shrinkable, visitors_database
from lcm_stream.service.storage.file_store import FileStore
from lcm_stream.service.storage.journal import FileJournal
from lcm_stream.service.storage.locks import exclusive
from lcm_stream.service.storage.opening import open_nats
from lcm_stream.service.storage.retention import delete_some_of
from lcm_stream.service.storage.store import Run, Store
from lcm_stream.wire.encoding import unpack_event
from lcm_stream.wire.requests import check_stream_name

Place = Path | str  # A folder, or the addresses of NATS servers.


def stored_runs(place: Place) -> list[Run]:
    with _visited(place) as store:
        return store.runs()


def stored_events(place: Place, name: str, run: str | None) -> tuple[list[Event], str | None]:
    """Return as many of a run's events as can be read, and the damage that stopped the reading, if any."""
    events: list[Event] = []
    try:
        with _visited(place, with_journal=True) as store:
            if (record := _matching(store, name, run)[-1]).ended is None and isinstance(store, FileStore):
                with suppress(LcmStreamError):  # Its last events are in the journal, unless a daemon just saved them.
                    store.steps(record)
            for _, packed in store.events(record):
                events += filter(None, [unpack_event(packed)])
    except LcmStreamError as error:
        if not events:
            raise
        return events, str(error)
    return events, None


def delete_runs(place: Place, name: str, run: str | None) -> int:
    if isinstance(place, Path):
        return _delete_from_files(place, name, run)
    with _visited(place) as store:
        runs = _matching(store, name, run)
        if any(each.ended is None for each in runs):
            raise LcmStreamError(f"the stream {name} is in use: it can be deleted once it has ended", "in_use")
        _erase(store, runs)
    return len(runs)


@contextmanager
def _visited(place: Place, with_journal: bool = False) -> Iterator[Store]:
    with ExitStack() as stack:
        if isinstance(place, Path):
            yield FileStore(stack.enter_context(visitors_database(place)), FileJournal(place) if with_journal else None)
        else:
            yield open_nats(place, stack)


def _delete_from_files(folder: Path, name: str, run: str | None) -> int:
    with visitors_database(folder, writing=True) as db, ExitStack() as stack:
        store = FileStore(db)
        runs = _matching(store, name, run)
        is_held = any(each.ended is None for each in runs)
        if is_held:
            stack.enter_context(exclusive(folder / LOCK_NAME, f"the stream {name}"))
        _erase(store, runs)
        make_shrinkable(db)
        with suppress(LcmStreamError):  # A daemon that is running has erased their audio itself.
            if not is_held:
                stack.enter_context(exclusive(folder / LOCK_NAME, str(folder)))
            FileJournal(folder).keep_only({each.run for each in store.interrupted_runs()})
    return len(runs)


def _erase(store: Store, runs: list[Run]) -> None:
    """Erase runs in small transactions, which need little room and do not hold up a daemon."""
    for run in runs:
        while not delete_some_of(store, run):
            store.commit()
        store.commit()


def _matching(store: Store, name: str, run: str | None) -> list[Run]:
    if not (runs := [each for each in store.runs(check_stream_name(name)) if run in (None, each.run)]):
        raise LcmStreamError(f"no such stream is stored: {name} {run or ''}".strip(), "unknown_stream")
    return runs
