"""Stored streams, as seen from outside the daemon, which may be running."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Event
from lcm_stream.service.database import LOCK_NAME, make_shrinkable, visitors_database
from lcm_stream.service.locks import exclusive
from lcm_stream.service.retention import delete_some_of
from lcm_stream.service.store import Run, Store
from lcm_stream.wire.encoding import unpack_event
from lcm_stream.wire.requests import check_stream_name


def stored_runs(folder: Path) -> list[Run]:
    with _open(folder) as store:
        return store.runs()


def stored_events(folder: Path, name: str, run: str | None) -> tuple[list[Event], str | None]:
    """As many as can be read; and the damage that stopped the reading, if any."""
    events: list[Event] = []
    try:
        with _open(folder) as store:
            for _, packed in store.events(_matching(store, name, run)[-1]):
                events += filter(None, [unpack_event(packed)])
    except LcmStreamError as error:
        if not events:
            raise
        return events, str(error)
    return events, None


def delete_runs(folder: Path, name: str, run: str | None) -> int:
    """Erase runs in small transactions, which need little room and do not hold up a daemon."""
    with visitors_database(folder, writing=True) as db, ExitStack() as stack:
        store = Store(db)
        runs = _matching(store, name, run)
        if any(each.ended is None for each in runs):
            stack.enter_context(exclusive(folder / LOCK_NAME, f"the stream {name}"))
        for each in runs:
            while not delete_some_of(store, each):
                store.commit()
            store.commit()
        make_shrinkable(db)
    return len(runs)


@contextmanager
def _open(folder: Path) -> Iterator[Store]:
    with visitors_database(folder) as db:
        yield Store(db)


def _matching(store: Store, name: str, run: str | None) -> list[Run]:
    if not (runs := [each for each in store.runs("name = ?", check_stream_name(name)) if run in (None, each.run)]):
        raise LcmStreamError(f"no such stream is stored: {name} {run or ''}".strip(), "unknown_stream")
    return runs
