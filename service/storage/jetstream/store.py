"""The daemon's interface for storage, on JetStream.

A step is committed by an entry in its stream's journal. The entry's events then go to their own subjects, and a run
that has ended is listed as such and loses its journal. All of that can be done twice, so whoever takes a stream over
does it again for the last entry.
"""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace

from lcm_stream.errors import LcmStreamError
from lcm_stream.service.storage.jetstream.client import JetStream
from lcm_stream.service.storage.jetstream.events import EVENT_SUBJECTS, EVENTS, NatsEvents
from lcm_stream.service.storage.jetstream.journal import (
    JOURNAL,
    JOURNAL_SUBJECTS,
    Entry,
    NatsJournal,
    Part,
    TakenError,
    journal_subject,
    last_part,
)
from lcm_stream.service.storage.jetstream.runs import RUN_SUBJECTS, RUNS, EndedRuns
from lcm_stream.service.storage.store import Run, Step, Store, StoreError, from_last_checkpoint

_CONFIRM_SECONDS = 2.0  # A quiet stream gets an empty entry this often, to learn whether it is still this daemon's.
_ABANDONED_SECONDS = 5 * _CONFIRM_SECONDS  # At the least.
_JOURNALS_AT_ONCE = 16


@contextmanager
def nats_store(urls: str, create: bool, on_wait: Callable[[float], None] | None) -> Iterator["NatsStore"]:
    try:
        with closing(JetStream(urls, on_wait)) as jetstream:
            if create:
                jetstream.run(_create_streams(jetstream))
            elif not jetstream.run(jetstream.stream_info(RUNS)):
                raise LcmStreamError(f"NATS at {jetstream.name} holds no stored streams")
            yield NatsStore(jetstream)
    except StoreError as error:
        raise LcmStreamError(str(error), "store_failed") from None


async def _create_streams(jetstream: JetStream) -> None:
    await jetstream.create_stream(JOURNAL, [JOURNAL_SUBJECTS])
    await jetstream.create_stream(EVENTS, [EVENT_SUBJECTS])
    await jetstream.create_stream(RUNS, RUN_SUBJECTS, max_msgs_per_subject=1)


@dataclass
class _Held:
    """A run that this daemon writes."""

    run: Run  # The daemon's own, which may be ahead of the entry.
    journal: NatsJournal
    events: NatsEvents
    entry: Entry  # The next one.
    new_events: list[tuple[int, bytes]] = field(default_factory=list)  # Their step has not been added yet.
    has_changed: bool = False
    confirmed_at: float = field(default_factory=time.monotonic)
    is_taken: bool = False  # By another daemon.
    steps: list[Step] | None = None  # As they were read when it was taken, until the daemon asks for them.


class NatsStore(Store):
    """A reading first writes any changes that it must see."""

    def __init__(self, jetstream: JetStream) -> None:
        self.jetstream, self._ended = jetstream, EndedRuns(jetstream)
        self._wait = jetstream.run
        self.shared_id = self._wait(self._ended.store_id())
        self._held: dict[str, _Held] = {}  # By run.
        self._seen: dict[str, tuple[int, float]] = {}  # Each journal's last sequence, and since when that has been so.
        self._unseen: list[str] = []
        self._next_survey = 0.0

    def runs(self, name: str | None = None) -> list[Run]:
        self._write_ends()
        # The journals come first, since a run is listed as ended before its journal goes.
        subjects = self._wait(self.jetstream.subjects(JOURNAL)) if name is None else [journal_subject(name)]
        running = [run for subject in subjects if (run := self._running_run(subject))]
        ended = {run.run: run for run in self.ended_runs(0, name)}
        runs = [*ended.values(), *(run for run in running if run.run not in ended)]
        return runs if name else sorted(runs, key=lambda run: run.started)

    def latest_run(self, name: str | None = None) -> Run | None:
        self._write_ends()
        running = self._running_run(journal_subject(name)) if name else None
        if running and not self._wait(self._ended.has(running)):
            return running
        return self._wait(self._ended.latest(name))

    def ended_runs(self, after: float, name: str | None = None) -> Iterator[Run]:
        self._write_ends()
        yield from self._ended.since(after, name)

    def last_end(self) -> float:
        run = self.latest_run()
        return run.ended if run and run.ended else 0.0

    def events(self, run: Run, after: int = 0, kind: str | None = None) -> Iterator[tuple[int, bytes]]:
        self._write_changes()
        for batch in NatsEvents(self.jetstream, run).read(after, kind):
            # After the batch, since another daemon may be deleting events.
            expired, notice = self._wait(self._ended.notice(run))
            events = [(seq, event) for seq, its_kind, event in batch if seq > expired or its_kind == "speaker"]
            if notice and kind is None and (not batch or batch[-1][0] >= expired):
                events.append((expired, notice))
            for seq, event in sorted(events):
                if seq > after:
                    yield (after := seq), event

    def steps(self, run: Run) -> list[Step]:
        self._write_changes()
        held = self._held[run.run]
        steps, held.steps = held.steps, None
        return _steps_in(held.journal.read()) if steps is None else steps

    def save(self, run: Run) -> None:
        if run.ended is None:
            self._begin(run)
        else:
            self.add_steps(run, [])

    def add_event(self, run: Run, seq: int, event: bytes) -> None:
        if run.run not in self._held:  # A speaker is named after the end.
            self._held[run.run] = self._holding(run, NatsJournal(self.jetstream, run.name))
        self._held[run.run].new_events.append((seq, event))

    def add_steps(self, run: Run, steps: list[Step]) -> None:
        held = self._held[run.run]
        events, steps = held.entry.events + held.new_events, from_last_checkpoint(held.entry.steps + steps)
        held.entry, held.new_events, held.has_changed = Entry(replace(run), events, steps), [], True

    def expire_events(self, run: Run, seq: int, notice: bytes) -> None:
        self._write_changes()
        self._wait(self._ended.add_notice(run, seq, notice))
        self._wait(NatsEvents(self.jetstream, run).expire(seq))

    def delete(self, run: Run) -> None:
        self._wait(NatsEvents(self.jetstream, run).delete())
        self._wait(self._ended.delete(run))

    def commit(self, everything: bool = False) -> set[str]:
        # Twice, since this daemon may stand still during the first, and must then send nothing of a stream it has lost.
        for _ in range(2):
            confirmed_since = time.monotonic() - _CONFIRM_SECONDS
            for held in self._held.values():
                held.has_changed |= held.confirmed_at < confirmed_since
            self._write_changes()
        if taken := {held.run.name for held in self._held.values() if held.is_taken}:
            self._held = {run: held for run, held in self._held.items() if held.run.name not in taken}
        return taken

    def take(self, run: Run, moves: int) -> Run | None:
        if held := self._held.get(run.run):
            held.journal.moves, held.has_changed = max(moves, held.journal.moves), True
            return held.run
        while (last := self._last_part(journal_subject(run.name))) and last.run.run == run.run and last.moves <= moves:
            with suppress(TakenError):
                return self._take_after(last, moves)
        return None

    def take_abandoned(self, seconds: float) -> list[Run]:
        """Look at a few journals. A daemon that has a stream writes to it, so no two clocks need agree."""
        seconds, now = max(seconds, _ABANDONED_SECONDS), time.monotonic()
        if not self._unseen and now >= self._next_survey:
            own = {journal_subject(held.run.name) for held in self._held.values()}
            self._unseen = [subject for subject in self._wait(self.jetstream.subjects(JOURNAL)) if subject not in own]
            self._seen = {subject: self._seen[subject] for subject in self._unseen if subject in self._seen}
            self._next_survey = now + seconds / 4
        subjects, self._unseen = self._unseen[:_JOURNALS_AT_ONCE], self._unseen[_JOURNALS_AT_ONCE:]
        taken = []
        for subject in subjects:
            with suppress(TakenError, LcmStreamError):  # A foreign message is reported to whoever asks for the stream.
                if (last := self._last_part(subject)) is None or last.run.run in self._held:
                    continue
                if self._seen.get(subject, (0, now))[0] != last.sequence:
                    self._seen[subject] = last.sequence, time.monotonic()
                elif now - self._seen[subject][1] > seconds:
                    taken.append(self._take_after(last, last.moves))
        return list(filter(None, taken))

    def _begin(self, run: Run) -> None:
        self._write_ends()
        held = self._holding(run, NatsJournal(self.jetstream, run.name))
        while True:
            with suppress(TakenError):
                self._wait(held.journal.append(held.entry))
                held.steps, self._held[run.run] = [], held
                return
            if last := self._last_part(journal_subject(run.name)):
                if last.run.ended is None and not self._wait(self._ended.has(last.run)):
                    if last.run.owner == run.owner:
                        raise LcmStreamError(f"another daemon has just opened {run.name}", "unknown_stream")
                    raise LcmStreamError(f"another sender has the stream {run.name}", "stream_taken")
                with suppress(TakenError):  # Its daemon stopped before it had cleared the journal away.
                    self._take_after(last, last.moves)

    def _take_after(self, last: Part, moves: int) -> Run | None:
        """Claim a journal, finish what its last entry began, and return the run unless it has ended."""
        held = self._holding(last.run, NatsJournal(self.jetstream, last.run.name, last.sequence, moves))
        self._wait(held.journal.claim(last.run))
        try:
            entries = held.journal.read()
        except LcmStreamError:  # Either it has just ended, or `steps` will find the damage too.
            entry = held.entry
        else:
            entry, held.steps = entries[-1], _steps_in(entries)
        if entry.run.ended is None and self._wait(self._ended.has(entry.run)):
            self._wait(held.journal.delete())
            return None
        self._wait(self._complete(held, entry))
        if entry.run.ended is not None:
            return None
        held.run, held.entry = replace(entry.run), Entry(entry.run, [], [])
        self._held[held.run.run] = held
        return held.run

    def _holding(self, run: Run, journal: NatsJournal) -> _Held:
        return _Held(run, journal, NatsEvents(self.jetstream, run), Entry(replace(run), [], []))

    def _write_ends(self) -> None:
        if any(held.entry.run.ended is not None for held in self._held.values()):
            self._write_changes()

    def _write_changes(self) -> None:
        async def write_all() -> None:
            await asyncio.gather(*map(self._write, changed))

        if changed := [held for held in self._held.values() if held.has_changed and not held.is_taken]:
            self._wait(write_all())

    async def _write(self, held: _Held) -> None:
        entry, began = held.entry, time.monotonic()
        held.entry, held.has_changed = Entry(entry.run, [], []), False
        try:
            await held.journal.append(entry)
        except TakenError:
            held.is_taken = True
            return
        held.confirmed_at = began
        await self._complete(held, entry)
        if entry.run.ended is not None:
            del self._held[entry.run.run]

    async def _complete(self, held: _Held, entry: Entry) -> None:
        await held.events.append(entry.events)
        if (run := entry.run).ended is None:
            await held.journal.trim()
        else:
            await self._ended.add(run)
            await held.journal.delete()

    def _last_part(self, subject: str) -> Part | None:
        return self._wait(last_part(self.jetstream, subject))

    def _running_run(self, subject: str) -> Run | None:
        if (last := self._last_part(subject)) is None:
            return None
        if held := self._held.get(last.run.run):
            return held.run
        # Its journal may be ahead of its events.
        return replace(last.run, ended=None, seq=self._wait(NatsEvents(self.jetstream, last.run).find_last()))


def _steps_in(entries: list[Entry]) -> list[Step]:
    return [step for entry in entries for step in entry.steps]
