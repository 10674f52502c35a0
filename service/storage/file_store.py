"""Streams and their lasting events in SQLite, and what recovery needs in the journal.

A running stream's step is committed by one entry in the journal, which has its events too. SQLite gets those a few
seconds later, many at a time, since each of its commits writes several pages.
"""

import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import msgpack

from lcm_stream.errors import LcmStreamError
from lcm_stream.service.storage.database import LOCK_WAIT_SECONDS, STORE_VERSION
from lcm_stream.service.storage.journal import Entry, FileJournal, MemoryJournal
from lcm_stream.service.storage.store import Run, Step, Store, begins_with_checkpoint, from_last_checkpoint

_LAG_SECONDS = 5  # How far SQLite may be behind the journal, by the clock or by any stream's audio.


@dataclass
class _Unsaved:
    """What SQLite lacks of a run."""

    run: Run
    since: float  # The audio that had been heard when this began.
    events: list[tuple[int, bytes]] = field(default_factory=list)
    journalled_events: int = 0


class FileStore(Store):
    def __init__(self, connection: sqlite3.Connection, journal: FileJournal | MemoryJournal | None = None) -> None:
        self._db, self._journal = connection, journal or MemoryJournal()
        self._running: dict[str, Run] = {}  # Their rows lag behind them.
        self._unsaved: dict[str, _Unsaved] = {}
        self._new_steps: dict[str, list[Step]] = {}
        self._saved_at = time.monotonic()
        self._scrub = True  # The last user may have been killed before it could.

    def runs(self, name: str | None = None) -> list[Run]:
        return list(self._select("1", name=name))

    def latest_run(self, name: str | None = None) -> Run | None:
        return next(self._select("1", name=name, order="rowid DESC"), None)

    def ended_runs(self, after: float, name: str | None = None) -> Iterator[Run]:
        return self._select("ended > ?", after, name=name, order="ended")

    def last_end(self) -> float:
        return self._db.execute("SELECT max(ended) FROM runs").fetchone()[0] or 0.0

    def interrupted_runs(self) -> list[Run]:
        return list(self._select("ended IS NULL"))

    def save(self, run: Run) -> None:
        self._write_row(run)
        if run.ended is None:
            self._running[run.run] = run
        else:
            self._running.pop(run.run, None)
            self._new_steps.pop(run.run, None)

    def add_event(self, run: Run, seq: int, event: bytes) -> None:
        self._unsaved_of(run).events.append((seq, event))

    def events(self, run: Run, after: int = 0, kind: str | None = None) -> Iterator[tuple[int, bytes]]:
        marker = _type_field(kind) if kind else b""
        unsaved = [(seq, event) for seq, event in self._unsaved_events(run) if marker in event]
        query = "SELECT seq, event FROM events WHERE run = ? AND seq > ? AND (? OR instr(event, ?)) ORDER BY seq"
        seq = after
        with closing(self._db.execute(query, (run.run, after, kind is None, marker))) as rows:
            for seq, event in rows:
                yield seq, _unseal(event, run)
        # A daemon may have saved some of them while a visitor was reading.
        yield from (pair for pair in unsaved if pair[0] > seq)

    def expire_events(self, run: Run, seq: int, notice: bytes) -> None:
        speaker = _type_field("speaker")
        if unsaved := self._unsaved.get(run.run):
            unsaved.events = [pair for pair in unsaved.events if pair[0] > seq or speaker in pair[1]]
            unsaved.journalled_events = 0
        self._db.execute(
            "DELETE FROM events WHERE run = ? AND seq <= ? AND NOT instr(event, ?)", (run.run, seq, speaker)
        )
        self._write_events(run, [(seq, notice)])
        self._scrub = True

    def add_steps(self, run: Run, steps: list[Step]) -> None:
        self._unsaved_of(run)
        self._new_steps[run.run] = from_last_checkpoint(self._new_steps.get(run.run, []) + steps)

    def steps(self, run: Run) -> list[Step]:
        """Return a running stream's steps. If its row is from before a crash, bring it and its events up to date."""
        entries = [msgpack.unpackb(body) for body in self._journal.read(run.run)]
        if run.run not in self._running:
            self._running[run.run] = run
            self._catch_up(run, entries)
        return from_last_checkpoint([step for e in entries for step in e["steps"]] + self._new_steps.get(run.run, []))

    def delete(self, run: Run) -> None:
        self._unsaved.pop(run.run, None)
        for table in ("events", "runs", "journal") if self._version() == 1 else ("events", "runs"):
            self._db.execute(f"DELETE FROM {table} WHERE run = ?", (run.run,))
        self._scrub = True

    def migrate(self) -> None:
        """Bring the store up to this release's version. After a crash, this is done again."""
        if (version := self._version()) == STORE_VERSION:
            return
        for run in self.interrupted_runs() if version == 1 else ():
            rows = self._db.execute("SELECT step FROM journal WHERE run = ? ORDER BY rowid", (run.run,)).fetchall()
            # A damaged run is left with no journal, which ends it with an error.
            if rows and all(_is_sealed(step) for (step,) in rows):
                self._journal.append([_entry(run, [], [msgpack.unpackb(step[4:]) for (step,) in rows])])
        self._db.executescript(f"BEGIN; DROP TABLE IF EXISTS journal; PRAGMA user_version = {STORE_VERSION}; COMMIT")

    def commit(self, everything: bool = False) -> set[str]:
        entries = []
        for key, steps in self._new_steps.items():
            unsaved = self._unsaved[key]
            first = 0 if begins_with_checkpoint(steps) else unsaved.journalled_events
            entries.append(_entry(unsaved.run, unsaved.events[first:], steps))
            unsaved.journalled_events = len(unsaved.events)
            everything |= unsaved.run.heard - unsaved.since >= _LAG_SECONDS
        if entries:
            self._journal.append(entries)
            self._new_steps.clear()
        is_overdue = self._unsaved and time.monotonic() - self._saved_at >= _LAG_SECONDS
        if everything or is_overdue or self._db.in_transaction:
            self._save_all()
        if self._scrub:
            self._scrub = not self._erase_deleted()
        return set()

    def _select(self, where: str, *values: Any, name: str | None = None, order: str = "rowid") -> Iterator[Run]:
        if name is not None:
            where, values = f"{where} AND name = ?", (*values, name)
        with closing(self._db.execute(f"SELECT * FROM runs WHERE {where} ORDER BY {order}", values)) as rows:
            for row in rows:
                yield self._running.get(row[0]) or Run(*row)

    def _save_all(self) -> None:
        for unsaved in self._unsaved.values():
            self._write_events(unsaved.run, unsaved.events)
            self._write_row(unsaved.run)
        self._db.commit()
        self._unsaved.clear()
        self._saved_at = time.monotonic()
        self._journal.keep_only(set(self._running))

    def _catch_up(self, run: Run, entries: list[dict[str, Any]]) -> None:
        frames, seq, heard = entries[-1]["progress"] if entries else (0, 0, 0.0)
        if frames < run.frames or seq < run.seq:
            raise LcmStreamError(f"the store is damaged: the stream {run.name} lacks its journal", "store_damaged")
        later = {number: event for entry in entries for number, event in entry["events"] if number > run.seq}
        self._unsaved_of(run).events = list(later.items())
        run.frames, run.seq, run.heard = frames, seq, heard

    def _unsaved_of(self, run: Run) -> _Unsaved:
        if run.run not in self._unsaved:
            self._unsaved[run.run] = _Unsaved(run, run.heard)
        unsaved = self._unsaved[run.run]
        unsaved.run = run  # An ended run is read anew for each request.
        return unsaved

    def _unsaved_events(self, run: Run) -> list[tuple[int, bytes]]:
        return self._unsaved[run.run].events if run.run in self._unsaved else []

    def _write_row(self, run: Run) -> None:
        self._db.execute(
            "INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (run) DO UPDATE SET "
            "ended = excluded.ended, frames = excluded.frames, seq = excluded.seq, heard = excluded.heard",
            tuple(vars(run).values()),
        )

    def _write_events(self, run: Run, events: list[tuple[int, bytes]]) -> None:
        rows = [(run.run, seq, _seal(event)) for seq, event in events]
        self._db.executemany("INSERT INTO events VALUES (?, ?, ?)", rows)

    def _version(self) -> int:
        return self._db.execute("PRAGMA user_version").fetchone()[0]

    def _erase_deleted(self) -> bool:
        """Empty the write-ahead log, where what was deleted lingers. Return False if a reader still holds it."""
        if self._db.execute("PRAGMA freelist_count").fetchone()[0]:
            self._db.executescript("PRAGMA incremental_vacuum")
        self._db.execute("PRAGMA busy_timeout = 0")
        is_held = self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]
        self._db.execute(f"PRAGMA busy_timeout = {1000 * LOCK_WAIT_SECONDS}")
        return not is_held


def _entry(run: Run, events: list[tuple[int, bytes]], steps: list[Step]) -> Entry:
    body = msgpack.packb({"progress": (run.frames, run.seq, run.heard), "events": events, "steps": steps})
    return Entry(run.run, body, begins_with_checkpoint(steps))


def _type_field(kind: str) -> bytes:
    """Return what only an event of this type holds, since it is not valid inside a text."""
    return msgpack.packb("type") + msgpack.packb(kind)


def _seal(data: bytes) -> bytes:
    """Return the data after its checksum. SQLite checks its structure, but not what the rows hold."""
    return zlib.crc32(data).to_bytes(4) + data


def _is_sealed(sealed: object) -> bool:
    return isinstance(sealed, bytes) and sealed[:4] == zlib.crc32(sealed[4:]).to_bytes(4)


def _unseal(sealed: bytes, run: Run) -> bytes:
    if not _is_sealed(sealed):
        raise LcmStreamError(f"the store is damaged: a record of the stream {run.name} has changed", "store_damaged")
    return sealed[4:]
