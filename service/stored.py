"""Stored streams, as seen from outside the daemon, which may be running."""

from contextlib import AbstractContextManager, ExitStack
from pathlib import Path

from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Event
from lcm_stream.service.locks import exclusive
from lcm_stream.service.store import FILE_NAME, LOCK_NAME, Run, Store, open_store
from lcm_stream.wire.encoding import event_from_map, unpack_map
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
                events += filter(None, [event_from_map(unpack_map(packed))])
    except LcmStreamError as error:
        if not events:
            raise
        return events, str(error)
    return events, None


def delete_runs(folder: Path, name: str, run: str | None) -> int:
    with _open(folder) as store, ExitStack() as stack:
        runs = _matching(store, name, run)
        if any(each.ended is None for each in runs):
            stack.enter_context(exclusive(folder / LOCK_NAME, f"the stream {name}"))
        for each in runs:
            store.delete(each)
        store.commit()
    return len(runs)


def _open(folder: Path) -> AbstractContextManager[Store]:
    if not (folder / FILE_NAME).is_file():
        raise LcmStreamError(f"{folder} holds no stored streams")
    return open_store(folder, check=False)


def _matching(store: Store, name: str, run: str | None) -> list[Run]:
    if not (runs := [each for each in store.runs("name = ?", check_stream_name(name)) if run in (None, each.run)]):
        raise LcmStreamError(f"no such stream is stored: {name} {run or ''}".strip(), "unknown_stream")
    return runs
