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

_SPEAKER_TYPE, _FINAL_TYPE = (msgpack.packb("type") + msgpack.packb(kind) for kind in ("speaker", "final"))
_LAG_SECONDS = 5  # How far SQLite may be behind the journal, by the clock or by any stream's audio.


@dataclass
class Run:
    """One use of a stream's name, from its opening to its end."""

    run: str
    name: str
    owner: str  # The hash of the sender's token; empty for the daemon's own microphone.
    spec: bytes  # Its sample format and settings.
    started: float
    ended: float | None = None
    frames: int = 0  # Those that its sender need not send again.
    seq: int = 0
    heard: float = 0.0


@dataclass
class _Unsaved:
    """What SQLite lacks of a run."""

    run: Run
    since: float  # The audio that had been heard when this began.
    events: list[tuple[int, bytes]] = field(default_factory=list)
    journalled_events: int = 0


class Store:
    """A running stream's journal is a checkpoint, and then each step since. Nothing lasts until `commit`."""

    def __init__(self, connection: sqlite3.Connection, journal: FileJournal | MemoryJournal | None = None) -> None:
        self._db, self._journal = connection, journal or MemoryJournal()
        self._running: dict[str, Run] = {}  # Their rows lag behind them.
        self._unsaved: dict[str, _Unsaved] = {}
        self._new_steps: dict[str, list[list[Any]]] = {}
        self._saved_at = time.monotonic()
        self._scrub = True  # The last user may have been killed before it could.

    def runs(self, where: str = "1", *values: Any, order: str = "rowid", most: int = -1) -> list[Run]:
        """Return the runs that meet a condition, the oldest first unless another order is given."""
        query = f"SELECT * FROM runs WHERE {where} ORDER BY {order} LIMIT {most}"
        return [self._running.get(row[0]) or Run(*row) for row in self._db.execute(query, values)]

    def is_reuse(self, run: Run) -> bool:
        """Return whether another run has had this one's name."""
        return bool(self._db.execute("SELECT 1 FROM runs WHERE name = ? AND run != ?", (run.name, run.run)).fetchone())

    def save(self, run: Run) -> None:
        """Store a run's beginning or end. One that has ended loses its journal."""
        self._write_row(run)
        if run.ended is None:
            self._running[run.run] = run
        else:
            self._running.pop(run.run, None)
            self._new_steps.pop(run.run, None)

    def add_event(self, run: Run, seq: int, event: bytes) -> None:
        self._unsaved_of(run).events.append((seq, event))

    def events(self, run: Run, after: int = 0, newest_first: bool = False) -> Iterator[tuple[int, bytes]]:
        unsaved = [pair for pair in self._unsaved_events(run) if pair[0] > after]
        if newest_first:
            yield from reversed(unsaved)
        query = f"SELECT seq, event FROM events WHERE run = ? AND seq > ? ORDER BY seq {'DESC' * newest_first}"
        seq = 0
        with closing(self._db.execute(query, (run.run, after))) as rows:
            for seq, event in rows:
                yield seq, _unseal(event, run)
        if not newest_first:  # A daemon may have saved some of them while a visitor was reading.
            yield from (pair for pair in unsaved if pair[0] > seq)

    def replace_events(self, run: Run, numbers: list[int], seq: int, event: bytes) -> None:
        """Put one event in the place of some."""
        if unsaved := self._unsaved.get(run.run):
            unsaved.events, unsaved.journalled_events = [pair for pair in unsaved.events if pair[0] not in numbers], 0
        self._db.executemany("DELETE FROM events WHERE run = ? AND seq = ?", [(run.run, each) for each in numbers])
        self._write_events(run, [(seq, event)])
        self._scrub = True

    def announcements(self, run: Run) -> list[bytes]:
        """Return the `speaker` events."""
        query = "SELECT event FROM events WHERE run = ? AND instr(event, ?) ORDER BY seq"
        saved = [_unseal(event, run) for (event,) in self._db.execute(query, (run.run, _SPEAKER_TYPE))]
        return saved + [event for _, event in self._unsaved_events(run) if _SPEAKER_TYPE in event]

    def oldest_final(self, run: Run) -> bytes | None:
        query = "SELECT event FROM events WHERE run = ? AND instr(event, ?) ORDER BY seq LIMIT 1"
        return next((_unseal(event, run) for (event,) in self._db.execute(query, (run.run, _FINAL_TYPE))), None)

    def final_until(self, run: Run) -> float:
        for _, event in self.events(run, newest_first=True):
            if (values := msgpack.unpackb(event))["type"] in ("final", "error"):  # An error stands for expired finals.
                return values["end"]
        return 0.0

    def add_steps(self, run: Run, steps: list[list[Any]]) -> None:
        """Journal the run's progress and new events, with these steps. A `restore` replaces all steps before it."""
        self._unsaved_of(run)
        self._new_steps[run.run] = _from_last_checkpoint(self._new_steps.get(run.run, []) + steps)

    def steps(self, run: Run) -> list[list[Any]]:
        """Return a running stream's steps. If its row is from before a crash, bring it and its events up to date."""
        entries = [msgpack.unpackb(body) for body in self._journal.read(run.run)]
        if run.run not in self._running:
            self._running[run.run] = run
            self._catch_up(run, entries)
        return _from_last_checkpoint([step for e in entries for step in e["steps"]] + self._new_steps.get(run.run, []))

    def delete(self, run: Run) -> None:
        self._unsaved.pop(run.run, None)
        for table in ("events", "runs", "journal") if self._version() == 1 else ("events", "runs"):
            self._db.execute(f"DELETE FROM {table} WHERE run = ?", (run.run,))
        self._scrub = True

    def migrate(self) -> None:
        """Bring the store up to this release's version. After a crash, this is done again."""
        if (version := self._version()) == STORE_VERSION:
            return
        for run in self.runs("ended IS NULL") if version == 1 else ():
            rows = self._db.execute("SELECT step FROM journal WHERE run = ? ORDER BY rowid", (run.run,)).fetchall()
            # A damaged run is left with no journal, which ends it with an error.
            if rows and all(_is_sealed(step) for (step,) in rows):
                self._journal.append([_entry(run, [], [msgpack.unpackb(step[4:]) for (step,) in rows])])
        self._db.executescript(f"BEGIN; DROP TABLE IF EXISTS journal; PRAGMA user_version = {STORE_VERSION}; COMMIT")

    def commit(self, everything: bool = False) -> None:
        """Make all changes last. With `everything`, SQLite does not lag behind either."""
        entries = []
        for key, steps in self._new_steps.items():
            unsaved = self._unsaved[key]
            first = 0 if _begins_with_checkpoint(steps) else unsaved.journalled_events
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


def _entry(run: Run, events: list[tuple[int, bytes]], steps: list[list[Any]]) -> Entry:
    body = msgpack.packb({"progress": (run.frames, run.seq, run.heard), "events": events, "steps": steps})
    return Entry(run.run, body, _begins_with_checkpoint(steps))


def _begins_with_checkpoint(steps: list[list[Any]]) -> bool:
    return bool(steps) and steps[0][0] == "restore"


def _from_last_checkpoint(steps: list[list[Any]]) -> list[list[Any]]:
    return steps[max((index for index, step in enumerate(steps) if step[0] == "restore"), default=0) :]


def _seal(data: bytes) -> bytes:
    """Return the data after its checksum. SQLite checks its structure, but not what the rows hold."""
    return zlib.crc32(data).to_bytes(4) + data


def _is_sealed(sealed: object) -> bool:
    return isinstance(sealed, bytes) and sealed[:4] == zlib.crc32(sealed[4:]).to_bytes(4)


def _unseal(sealed: bytes, run: Run) -> bytes:
    if not _is_sealed(sealed):
        raise LcmStreamError(f"the store is damaged: a record of the stream {run.name} has changed", "store_damaged")
    return sealed[4:]
