"""The store's SQLite file: opening it, whatever the state of the disk, and saying why it failed."""

import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from lcm_stream.errors import LcmStreamError

STORE_VERSION = 3  # Version 1 had the journal in a table, and version 2 had no salt in the journal's files.
FILE_NAME, LOCK_NAME, RESERVE_NAME = "streams.sqlite", "daemon.lock", "reserve"
LOCK_WAIT_SECONDS = 10
_APPLICATION_ID = int.from_bytes(b"LCMS")
_CHECKED_UP_TO = 256 << 20  # A larger store would delay the start; its damage shows when it is read.
_RESERVE_BYTES = 2 << 20
_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)
_NO_ACCESS = (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM)

_SCHEMA = """
BEGIN;
CREATE TABLE runs (
    run TEXT NOT NULL UNIQUE, name TEXT NOT NULL, owner TEXT NOT NULL, spec BLOB NOT NULL, started REAL NOT NULL,
    ended REAL, frames INTEGER NOT NULL, seq INTEGER NOT NULL, heard REAL NOT NULL
);
CREATE INDEX runs_by_name ON runs (name);
CREATE TABLE events (run TEXT, seq INTEGER, event BLOB NOT NULL, PRIMARY KEY (run, seq)) WITHOUT ROWID;
PRAGMA application_id = {application};
PRAGMA user_version = {version};
COMMIT;
"""
# On macOS, only a full fsync gets past the drive's own cache.
_DURABLE = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA secure_delete = ON"


@contextmanager
def daemons_database(folder: Path | None) -> Iterator[sqlite3.Connection]:
    """Open the store, or make it. With no folder, events go to a temporary file with no name."""
    path = folder / FILE_NAME if folder else None
    if path and not path.exists():
        path.touch(0o600)
    with _explained(path), closing(sqlite3.connect(path or "", timeout=LOCK_WAIT_SECONDS)) as db:
        if is_new := _is_new(db, path):
            db.execute("PRAGMA auto_vacuum = INCREMENTAL")
        if path:
            db.executescript(_DURABLE)
        if is_new:
            db.executescript(_SCHEMA.format(application=_APPLICATION_ID, version=STORE_VERSION))
        checkable = path and path.stat().st_size < _CHECKED_UP_TO
        if checkable and (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(verdict.splitlines()[-1])
        db.execute("CREATE INDEX IF NOT EXISTS runs_by_end ON runs (ended)")
        if folder:
            make_shrinkable(db)
            _keep_reserve(folder)
        yield db


@contextmanager
def visitors_database(folder: Path, writing: bool = False) -> Iterator[sqlite3.Connection]:
    """Open a store that a daemon may be using, even on a disk that is full."""
    path = folder / FILE_NAME
    if not path.is_file():
        raise LcmStreamError(f"{folder} holds no stored streams")
    if writing and shutil.disk_usage(folder).free < _RESERVE_BYTES:
        (folder / RESERVE_NAME).unlink(missing_ok=True)
    with _explained(path), closing(_visit(path, writing)) as db:
        if _is_new(db, path):
            raise LcmStreamError(f"{folder} holds no stored streams")
        if writing:
            db.executescript(_DURABLE)
        yield db


def make_shrinkable(db: sqlite3.Connection) -> None:
    """Rewrite a store that cannot give freed pages back to the disk, if there is room to. Its format stays the same."""
    if not db.execute("PRAGMA auto_vacuum").fetchone()[0]:
        with suppress(sqlite3.OperationalError):
            db.executescript("PRAGMA auto_vacuum = INCREMENTAL; VACUUM")


def describe_failure(error: sqlite3.Error, path: Path | None = None) -> str:
    where, code = f"the store {path}" if path else "the store", _primary_code(error)
    if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
        return f"another program keeps {where} locked; what was stored is safe: close that program and start again"
    if code in _NO_ACCESS:
        return f"cannot write {where} ({error}): check its owner and permissions, and those of its folder"
    if code in _NO_ROOM:
        return f"cannot write {where} ({error}); what was stored is safe: free some space and start again"
    return f"{where} is damaged ({error}), and is left as it is; `lcm-stream streams export` saves what can be read"


def _visit(path: Path, writing: bool) -> sqlite3.Connection:
    """Open the store for a command, even in a folder that cannot be written.

    SQLite makes a file beside the store to share it. Where it cannot, no daemon is running, and none is needed.
    """
    ways = [("", "NORMAL"), ("", "EXCLUSIVE")]
    if not writing and not path.with_name(f"{path.name}-wal").exists():
        ways.append(("?immutable=1", "NORMAL"))
    while True:
        query, locking = ways.pop(0)
        db = sqlite3.connect(path.absolute().as_uri() + query, timeout=LOCK_WAIT_SECONDS, uri=True)
        try:
            db.executescript(f"PRAGMA locking_mode = {locking}; SELECT 1 FROM sqlite_master")
        except sqlite3.Error as error:
            db.close()
            if not ways or _primary_code(error) not in _NO_ROOM + _NO_ACCESS:
                raise
        else:
            return db


def _is_new(db: sqlite3.Connection, path: Path | None) -> bool:
    """Return whether the database is empty, and refuse one that this release cannot read."""
    application, version = (db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version"))
    if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
        return True
    if application != _APPLICATION_ID:
        raise LcmStreamError(f"{path} is some other program's database")
    if not 1 <= version <= STORE_VERSION:
        raise LcmStreamError(f"{path} has format version {version}; this release reads {STORE_VERSION}: upgrade it")
    return False


def _keep_reserve(folder: Path) -> None:
    """Set some room aside for the day that the disk is full, since deleting takes room before it frees any."""
    path = folder / RESERVE_NAME
    if not path.exists() and shutil.disk_usage(folder).free > 4 * _RESERVE_BYTES:
        with suppress(OSError):
            path.touch(0o600)
            path.write_bytes(os.urandom(_RESERVE_BYTES))  # Zeros would take no room on a compressing file system.


@contextmanager
def _explained(path: Path | None) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise LcmStreamError(describe_failure(error, path), "store_failed") from None


def _primary_code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
