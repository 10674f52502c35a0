"""What JetStream keeps beside the journals and the events: ended runs, notices of expiry, and the store's version."""

import json
import secrets
from collections.abc import Iterator
from dataclasses import astuple, replace

import msgpack

from lcm_stream.errors import LcmStreamError
from lcm_stream.service.storage.jetstream.client import JetStream, Message, subject_token
from lcm_stream.service.storage.store import Run

FORMAT_VERSION = 1
RUNS = "LCM_RUNS"  # It keeps only the last message of each subject.
_ABOUT = "lcm.store"
RUN_SUBJECTS = [_ABOUT, "lcm.runs.*.*", "lcm.expired.*"]


class EndedRuns:
    def __init__(self, jetstream: JetStream) -> None:
        self._jetstream = jetstream

    async def store_id(self) -> str:
        """Return the store's id, having checked its version. A new store gets both."""
        while not (message := await self._jetstream.last(RUNS, _ABOUT)):
            about = {"version": FORMAT_VERSION, "id": secrets.token_hex(6)}
            await self._jetstream.append(_ABOUT, json.dumps(about).encode(), 0, {})
        about = json.loads(message.data)
        if about["version"] != FORMAT_VERSION:
            found = f"the store in NATS at {self._jetstream.name} has format version {about['version']}"
            raise LcmStreamError(f"{found}; this release reads {FORMAT_VERSION}: upgrade it")
        return str(about["id"])

    async def add(self, run: Run) -> None:
        await self._put(_run_subject(run.name, run.run), run.seq, msgpack.packb(astuple(run)))

    async def has(self, run: Run) -> bool:
        return await self._jetstream.last(RUNS, _run_subject(run.name, run.run)) is not None

    async def latest(self, name: str | None) -> Run | None:
        message = await self._jetstream.last(RUNS, _run_subject(name))
        return _run_in(message) if message else None

    def since(self, after: float, name: str | None) -> Iterator[Run]:
        for batch in self._jetstream.batches(RUNS, _run_subject(name), since=after):
            yield from (_run_in(message) for message in batch if message.time > after)

    async def add_notice(self, run: Run, seq: int, notice: bytes) -> None:
        await self._put(_notice_subject(run), seq, notice)

    async def notice(self, run: Run) -> tuple[int, bytes]:
        """Return the number up to which a run's events have expired, and the event that says so."""
        message = await self._jetstream.last(RUNS, _notice_subject(run))
        return _seq_of(message), message.data if message else b""

    async def delete(self, run: Run) -> None:
        await self._jetstream.purge(RUNS, _notice_subject(run))
        await self._jetstream.purge(RUNS, _run_subject(run.name, run.run))

    async def _put(self, subject: str, seq: int, data: bytes) -> None:
        """Replace a subject's message, unless that is already for this event's number or a later one."""
        while _seq_of(last := await self._jetstream.last(RUNS, subject)) < seq:
            if await self._jetstream.append(subject, data, last.sequence if last else 0, {"Lcm-Seq": str(seq)}):
                return


def _run_subject(name: str | None, run: str = "*") -> str:
    return f"lcm.runs.{subject_token(name) if name else '*'}.{run}"


def _notice_subject(run: Run) -> str:
    return f"lcm.expired.{run.run}"


def _run_in(message: Message) -> Run:
    """A run's end is when JetStream stored it, so that the ends of all daemons' runs are on one clock."""
    return replace(Run(*msgpack.unpackb(message.data)), ended=message.time)


def _seq_of(message: Message | None) -> int:
    return int(message.headers["Lcm-Seq"]) if message else 0
