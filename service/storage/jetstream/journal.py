"""A stream's journal on a JetStream subject, which also says who has the stream.

The subject is the stream's name's, and is empty unless a run of that name is open. Each message is stored only if it
follows the last one that its writer knows. A daemon therefore takes a stream by adding a message, after which
JetStream refuses all that the daemon before it writes.
"""

import secrets
from dataclasses import astuple, replace
from typing import NamedTuple

import msgpack

from lcm_stream.errors import LcmStreamError
from lcm_stream.service.storage.jetstream.client import PART_BYTES, JetStream, Message, subject_token
from lcm_stream.service.storage.store import Run, Step, begins_with_checkpoint

JOURNAL = "LCM_JOURNAL"
JOURNAL_SUBJECTS = "lcm.journal.*"


class Entry(NamedTuple):
    run: Run  # As it is after the steps.
    events: list[tuple[int, bytes]]
    steps: list[Step]


class Part(NamedTuple):
    """One message. An entry takes several if it is large, and a daemon's claim is part 0 of none."""

    sequence: int
    previous: int
    run: Run
    moves: int  # How often the sender had changed daemons.
    number: int
    total: int
    data: bytes


class TakenError(Exception):
    """Another daemon has written to the journal."""


def journal_subject(name: str) -> str:
    return JOURNAL_SUBJECTS.replace("*", subject_token(name))


async def last_part(jetstream: JetStream, subject: str) -> Part | None:
    message = await jetstream.last(JOURNAL, subject)
    return _part_in(message) if message else None


class NatsJournal:
    def __init__(self, jetstream: JetStream, name: str, last: int = 0, moves: int = 0) -> None:
        self.moves = moves
        self._jetstream, self._subject, self._last = jetstream, journal_subject(name), last
        self._needed_from = 0  # If messages before this one have become useless.

    async def claim(self, run: Run) -> None:
        await self._write(replace(run, ended=None), 0, 0, b"")

    async def append(self, entry: Entry) -> None:
        data = msgpack.packb([entry.events, entry.steps])
        starts, before = range(0, len(data), PART_BYTES), self._last
        for number, start in enumerate(starts, 1):
            run = entry.run if number == len(starts) else replace(entry.run, ended=None)
            await self._write(run, number, len(starts), data[start : start + PART_BYTES])
        if begins_with_checkpoint(entry.steps) and before:
            self._needed_from = before + 1

    async def trim(self) -> None:
        """Delete what a new checkpoint has replaced."""
        if before := self._needed_from:
            self._needed_from = 0
            await self._jetstream.purge(JOURNAL, self._subject, before)

    async def delete(self) -> None:
        await self._jetstream.purge(JOURNAL, self._subject, self._last + 1)

    def read(self) -> list[Entry]:
        """Return the entries from the last checkpoint on, but for those that a crash cut short."""
        entries, pieces, previous, is_whole = list[Entry](), list[bytes](), 0, True
        for batch in self._jetstream.batches(JOURNAL, self._subject):
            for part in (_part_in(message) for message in batch if message.sequence <= self._last):
                follows, previous = part.previous == previous, part.sequence
                is_whole &= follows
                pieces = [*pieces, part.data] if follows and part.number > 1 else [part.data]
                if part.number == part.total == len(pieces):
                    entry = Entry(part.run, *msgpack.unpackb(b"".join(pieces)))
                    if begins_with_checkpoint(entry.steps):
                        entries, is_whole = [], True
                    entries.append(entry)
        if not (entries and is_whole and previous == self._last):
            raise LcmStreamError("the store is damaged: NATS has lost part of the stream's journal", "store_damaged")
        return entries

    async def _write(self, run: Run, number: int, total: int, data: bytes) -> None:
        message = msgpack.packb([self._last, astuple(run), self.moves, number, total, data])
        headers = {"Lcm-Write": secrets.token_hex(8)}
        while (sequence := await self._jetstream.append(self._subject, message, self._last, headers)) is None:
            last = await self._jetstream.last(JOURNAL, self._subject)
            if last and last.headers.get("Lcm-Write") == headers["Lcm-Write"]:
                sequence = last.sequence
                break
            if (last.sequence if last else 0) != self._last:
                raise TakenError
        self._last = sequence


def _part_in(message: Message) -> Part:
    try:
        previous, run, *rest = msgpack.unpackb(message.data)
        return Part(message.sequence, previous, Run(*run), *rest)
    except (ValueError, TypeError):
        raise LcmStreamError(
            f"the store is damaged: {message.subject} has a foreign message", "store_damaged"
        ) from None
