"""Streams, their lasting events and what recovery needs, in SQLite."""

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgpack

from lcm_stream.errors import LcmStreamError

STORE_VERSION = 1
FILE_NAME, LOCK_NAME = "streams.sqlite", "daemon.lock"
_APPLICATION_ID = int.from_bytes(b"LCMS")
_SPEAKER_TYPE = msgpack.packb("type") + msgpack.packb("speaker")
_CHECKED_UP_TO = 256 << 20  # A larger store would delay the start; its damage shows when it is read.

_SCHEMA = """
BEGIN;
CREATE TABLE runs (
    run TEXT NOT NULL UNIQUE, name TEXT NOT NULL, owner TEXT NOT NULL, spec BLOB NOT NULL, started REAL NOT NULL,
    ended REAL, frames INTEGER NOT NULL, seq INTEGER NOT NULL, heard REAL NOT NULL
);
CREATE INDEX runs_by_name ON runs (name);
CREATE TABLE events (run TEXT, seq INTEGER, event BLOB NOT NULL, PRIMARY KEY (run, seq)) WITHOUT ROWID;
CREATE TABLE {recovery}.journal (run TEXT NOT NULL, step BLOB NOT NULL);
CREATE INDEX {recovery}.journal_by_run ON journal (run);
PRAGMA application_id = {application};
PRAGMA user_version = {version};
COMMIT;
"""


@dataclass
class Run:
    """One use of a stream's name, from its opening to its end."""

    run: str
    name: str
    owner: str  # The hash of the sender's token; empty for the daemon's own microphone.
    spec: bytes  # Its sample format and settings.
    started: float
    ended: float | None = None
    frames: int = 0
    seq: int = 0
    heard: float = 0.0


class Store:
    """A running stream's journal is a checkpoint, and then each step since. Nothing lasts until `commit`."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection
        self._scrub = False

    def runs(self, where: str = "1", *values: Any) -> list[Run]:
        """The oldest first."""
        return [Run(*row) for row in self._db.execute(f"SELECT * FROM runs WHERE {where} ORDER BY rowid", values)]

    def save(self, run: Run) -> None:
        self._db.execute(
            "INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (run) DO UPDATE SET "
            "ended = excluded.ended, frames = excluded.frames, seq = excluded.seq, heard = excluded.heard",
            tuple(vars(run).values()),
        )

    def add_event(self, run: Run, seq: int, event: bytes) -> None:
        self._db.execute("INSERT INTO events VALUES (?, ?, ?)", (run.run, seq, _seal(event)))

    def events(self, run: Run, after: int = 0, newest_first: bool = False) -> Iterator[tuple[int, bytes]]:
        query = f"SELECT seq, event FROM events WHERE run = ? AND seq > ? ORDER BY seq {'DESC' * newest_first}"
        with closing(self._db.execute(query, (run.run, after))) as rows:
            for seq, event in rows:
                yield seq, _unseal(event, run)

    def announcements(self, run: Run) -> list[bytes]:
        """Return the `speaker` events."""
        query = "SELECT event FROM events WHERE run = ? AND instr(event, ?) ORDER BY seq"
        return [_unseal(event, run) for (event,) in self._db.execute(query, (run.run, _SPEAKER_TYPE))]

    def final_until(self, run: Run) -> float:
        for _, event in self.events(run, newest_first=True):
            if (values := msgpack.unpackb(event))["type"] in ("final", "error"):  # An error stands for expired finals.
                return values["end"]
        return 0.0

    def add_step(self, run: Run, step: list[Any]) -> None:
        self._db.execute("INSERT INTO journal VALUES (?, ?)", (run.run, _seal(msgpack.packb(step))))

    def steps(self, run: Run) -> list[list[Any]]:
        rows = self._db.execute("SELECT step FROM journal WHERE run = ? ORDER BY rowid", (run.run,)).fetchall()
        return [msgpack.unpackb(_unseal(step, run)) for (step,) in rows]

    def clear_journal(self, run: Run) -> None:
        self._db.execute("DELETE FROM journal WHERE run = ?", (run.run,))
        self._scrub |= run.ended is not None

    def delete(self, run: Run) -> None:
        for table in ("journal", "events", "runs"):
            self._db.execute(f"DELETE FROM {table} WHERE run = ?", (run.run,))
        self._scrub = True

    def commit(self) -> None:
        self._db.commit()
        if self._scrub:  # Deleted audio would linger in the write-ahead log.
            self._scrub = False
            self._db.execute("PRAGMA busy_timeout = 0")
            self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            self._db.execute("PRAGMA busy_timeout = 10000")


def _seal(data: bytes) -> bytes:
    """SQLite checks its structure, but not what the rows hold."""
    return zlib.crc32(data).to_bytes(4) + data


def _unseal(sealed: object, run: Run) -> bytes:
    if not isinstance(sealed, bytes) or sealed[:4] != zlib.crc32(sealed[4:]).to_bytes(4):
        raise LcmStreamError(f"the store is damaged: a record of the stream {run.name} has changed", "store_damaged")
    return sealed[4:]


@contextmanager
def open_store(folder: Path | None, check: bool = True) -> Iterator[Store]:
    """With no folder, events go to a temporary file that has no name, and audio stays in memory."""
    path = folder / FILE_NAME if folder else None
    try:
        with ExitStack() as stack:
            if path and not path.exists():
                path.touch(0o600)
            db = stack.enter_context(closing(sqlite3.connect(path or "", timeout=10)))
            _prepare(db, path)
            checkable = check and path and path.stat().st_size < _CHECKED_UP_TO
            if checkable and (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(verdict.splitlines()[-1])
            yield Store(db)
    except sqlite3.Error as error:
        raise LcmStreamError(describe_failure(error, path), "store_failed") from None


def describe_failure(error: sqlite3.Error, path: Path | None = None) -> str:
    where = f"the store {path}" if path else "the store"
    if isinstance(error, sqlite3.OperationalError):
        return f"cannot write {where} ({error}); what was stored is safe: free some space and start again"
    return f"{where} is damaged ({error}), and is left as it is; `lcm-stream streams export` saves what can be read"


def _prepare(db: sqlite3.Connection, path: Path | None) -> None:
    application, version = (db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version"))
    is_new = not db.execute("SELECT 1 FROM sqlite_master").fetchone()
    if not is_new and application != _APPLICATION_ID:
        raise LcmStreamError(f"{path} is some other program's database")
    if not is_new and version != STORE_VERSION:
        raise LcmStreamError(f"{path} has format version {version}; this release reads {STORE_VERSION}: upgrade it")
    if path:
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = ON")
    else:
        db.execute("ATTACH ':memory:' AS memory")
    if is_new:
        recovery = "main" if path else "memory"
        db.executescript(_SCHEMA.format(recovery=recovery, application=_APPLICATION_ID, version=STORE_VERSION))
