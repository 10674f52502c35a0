"""Opens the store that a daemon or a command was told to use."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from lcm_stream.errors import require_extra
from lcm_stream.service.storage.database import LOCK_NAME, daemons_database
from lcm_stream.service.storage.file_store import FileStore
from lcm_stream.service.storage.journal import FileJournal
from lcm_stream.service.storage.locks import exclusive
from lcm_stream.service.storage.store import Store


def open_files(folder: Path | None, stack: ExitStack) -> Store:
    """Open a daemon's own store. With no folder, it lasts only as long as the daemon."""
    if folder:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        stack.enter_context(exclusive(folder / LOCK_NAME, str(folder)))
    database = stack.enter_context(daemons_database(folder))
    if journal := FileJournal(folder) if folder else None:
        journal.sync()
    store = FileStore(database, journal)
    store.migrate()
    return store


def open_nats(
    urls: str, stack: ExitStack, create: bool = False, on_wait: Callable[[float], None] | None = None
) -> Store:
    require_extra("nats", "nats")
    from lcm_stream.service.storage.jetstream.store import nats_store

    return stack.enter_context(nats_store(urls, create, on_wait))
