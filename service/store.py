"""Streams, their lasting events and what recovery needs, in SQLite."""

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import msgpack

from lcm_stream.errors import LcmStreamError
from lcm_stream.service.database import LOCK_WAIT_SECONDS

_SPEAKER_TYPE, _FINAL_TYPE = (msgpack.packb("type") + msgpack.packb(kind) for kind in ("speaker", "final"))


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
        self._scrub = True  # The last user may have been killed before it could.

    def runs(self, where: str = "1", *values: Any, order: str = "rowid", most: int = -1) -> list[Run]:
        """The oldest first, unless another order is given."""
        query = f"SELECT * FROM runs WHERE {where} ORDER BY {order} LIMIT {most}"
        return [Run(*row) for row in self._db.execute(query, values)]

    def is_reuse(self, run: Run) -> bool:
        """Return whether another run has had this one's name."""
        return bool(self._db.execute("SELECT 1 FROM runs WHERE name = ? AND run != ?", (run.name, run.run)).fetchone())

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

    def delete_events(self, run: Run, numbers: list[int]) -> None:
        self._db.executemany("DELETE FROM events WHERE run = ? AND seq = ?", [(run.run, seq) for seq in numbers])
        self._scrub = True

    def announcements(self, run: Run) -> list[bytes]:
        """Return the `speaker` events."""
        query = "SELECT event FROM events WHERE run = ? AND instr(event, ?) ORDER BY seq"
        return [_unseal(event, run) for (event,) in self._db.execute(query, (run.run, _SPEAKER_TYPE))]

    def oldest_final(self, run: Run) -> bytes | None:
        query = "SELECT event FROM events WHERE run = ? AND instr(event, ?) ORDER BY seq LIMIT 1"
        return next((_unseal(event, run) for (event,) in self._db.execute(query, (run.run, _FINAL_TYPE))), None)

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
        if self._scrub:
            self._scrub = not self._erase_deleted()

    def _erase_deleted(self) -> bool:
        """Empty the write-ahead log, where deleted audio lingers. Return False if a reader still holds it."""
        if self._db.execute("PRAGMA freelist_count").fetchone()[0]:
            self._db.executescript("PRAGMA incremental_vacuum")
        self._db.execute("PRAGMA busy_timeout = 0")
        is_held = self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]
        self._db.execute(f"PRAGMA busy_timeout = {1000 * LOCK_WAIT_SECONDS}")
        return not is_held


def _seal(data: bytes) -> bytes:
    """SQLite checks its structure, but not what the rows hold."""
    return zlib.crc32(data).to_bytes(4) + data


def _unseal(sealed: object, run: Run) -> bytes:
    if not isinstance(sealed, bytes) or sealed[:4] != zlib.crc32(sealed[4:]).to_bytes(4):
        raise LcmStreamError(f"the store is damaged: a record of the stream {run.name} has changed", "store_damaged")
    return sealed[4:]
