"""Stored streams, as seen from outside the daemon, which may be running."""

from contextlib import ExitStack, suppress
from pathlib import Path

from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Event
from lcm_stream.service.storage.database import LOCK_NAME, make_shrinkable, visitors_database
from lcm_stream.service.storage.file_store import FileStore
from lcm_stream.service.storage.journal import FileJournal
from lcm_stream.service.storage.locks import exclusive
from lcm_stream.service.storage.retention import delete_some_of
from lcm_stream.service.storage.store import Run, Store
from lcm_stream.wire.encoding import unpack_event
from lcm_stream.wire.requests import check_stream_name


def stored_runs(folder: Path) -> list[Run]:
    with visitors_database(folder) as db:
        return FileStore(db).runs()


def stored_events(folder: Path, name: str, run: str | None) -> tuple[list[Event], str | None]:
    """Return as many of a run's events as can be read, and the damage that stopped the reading, if any."""
    events: list[Event] = []
    try:
        with visitors_database(folder) as db:
            store = FileStore(db, FileJournal(folder))
            if (record := _matching(store, name, run)[-1]).ended is None:
                with suppress(LcmStreamError):  # Its last events are in the journal, unless a daemon just saved them.
                    store.steps(record)
            for _, packed in store.events(record):
                events += filter(None, [unpack_event(packed)])
    except LcmStreamError as error:
        if not events:
            raise
        return events, str(error)
    return events, None


def delete_runs(folder: Path, name: str, run: str | None) -> int:
    """Erase runs in small transactions, which need little room and do not hold up a daemon."""
    with visitors_database(folder, writing=True) as db, ExitStack() as stack:
        store = FileStore(db)
        runs = _matching(store, name, run)
        is_held = any(each.ended is None for each in runs)
        if is_held:
            stack.enter_context(exclusive(folder / LOCK_NAME, f"the stream {name}"))
        for each in runs:
            while not delete_some_of(store, each):
                store.commit()
            store.commit()
        make_shrinkable(db)
        with suppress(LcmStreamError):  # A daemon that is running has erased their audio itself.
            if not is_held:
                stack.enter_context(exclusive(folder / LOCK_NAME, str(folder)))
            FileJournal(folder).keep_only({each.run for each in store.interrupted_runs()})
    return len(runs)


def _matching(store: Store, name: str, run: str | None) -> list[Run]:
    if not (runs := [each for each in store.runs(check_stream_name(name)) if run in (None, each.run)]):
        raise LcmStreamError(f"no such stream is stored: {name} {run or ''}".strip(), "unknown_stream")
    return runs
