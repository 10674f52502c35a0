"""A run's lasting events in JetStream: JSON on the subjects lcm.events.STREAM.RUN.TYPE, each stored once."""

import json
from collections.abc import Iterator
from itertools import chain

import msgpack

from lcm_stream.errors import LcmStreamError
from lcm_stream.service.storage.jetstream.client import PART_BYTES, JetStream, Message, subject_token
from lcm_stream.service.storage.store import Run

EVENTS = "LCM_EVENTS"
EVENT_SUBJECTS = "lcm.events.>"
_EXPIRING = ("final", "gap", "revised")  # An end comes after every final, and speakers stay.


class NatsEvents:
    def __init__(self, jetstream: JetStream, run: Run) -> None:
        self._jetstream, self._prefix = jetstream, f"lcm.events.{subject_token(run.name)}.{run.run}"
        self._all = f"{self._prefix}.*"
        self._last, self._place = 0, (0, 0)  # A message's sequence; and its event's number and part.

    async def append(self, events: list[tuple[int, bytes]]) -> None:
        """Store the events that are not stored yet. Another daemon may be storing the same ones."""
        for seq, event in events:
            values = msgpack.unpackb(event)
            subject, data = f"{self._prefix}.{values['type']}", json.dumps(values).encode()
            starts = range(0, len(data), PART_BYTES)
            for number, start in enumerate(starts, 1):
                headers = {"Lcm-Seq": str(seq)} | ({"Lcm-Part": f"{number}/{len(starts)}"} if len(starts) > 1 else {})
                while self._place < (seq, number):
                    part = data[start : start + PART_BYTES]
                    if sequence := await self._jetstream.append(subject, part, self._last, headers, self._all):
                        self._last, self._place = sequence, (seq, number)
                    else:
                        await self.find_last()

    async def find_last(self) -> int:
        """Return the number up to which the events are stored."""
        message = await self._jetstream.last(EVENTS, self._all)
        seq, number, total = _place_of(message) if message else (0, 0, 0)
        self._last, self._place = message.sequence if message else 0, (seq, number)
        return seq if number == total else seq - 1

    def read(self, after: int, kind: str | None) -> Iterator[list[tuple[int, str, bytes]]]:
        """Yield batches of events, each with its number and type, and last an empty batch."""
        start = self._jetstream.run(self._start_after(after)) if after else 1
        pieces: list[bytes] = []
        for batch in chain(self._jetstream.batches(EVENTS, f"{self._prefix}.{kind or '*'}", start), [[]]):
            events = []
            for message in batch:
                seq, number, total = _place_of(message)
                pieces = [*pieces, message.data] if number > 1 else [message.data]
                if number == total == len(pieces):
                    values = json.loads(b"".join(pieces))
                    events.append((seq, values["type"], msgpack.packb(values)))
            yield events

    async def expire(self, through: int) -> None:
        before = await self._start_after(through)
        for kind in _EXPIRING:
            await self._jetstream.purge(EVENTS, f"{self._prefix}.{kind}", before)

    async def delete(self) -> None:
        await self._jetstream.purge(EVENTS, self._all)

    async def _start_after(self, seq: int) -> int:
        """Return the sequence from which the events are later than `seq`, by bisection."""
        last = await self._jetstream.last(EVENTS, self._all)
        if last is None or _place_of(last)[0] <= seq:
            return last.sequence + 1 if last else 1
        low, high = 1, last.sequence
        while low < high:
            found = await self._jetstream.first(EVENTS, self._all, middle := (low + high) // 2)
            if found and _place_of(found)[0] <= seq:
                low = found.sequence + 1
            else:
                high = middle
        return low


def _place_of(message: Message) -> tuple[int, int, int]:
    """Return the number of a message's event, which part of it this is, and how many parts there are."""
    if "Lcm-Seq" not in message.headers:
        raise LcmStreamError(f"the store is damaged: {message.subject} has a foreign message", "store_damaged")
    number, total = message.headers.get("Lcm-Part", "1/1").split("/")
    return int(message.headers["Lcm-Seq"]), int(number), int(total)
