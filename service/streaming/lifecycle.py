"""The life of streams: opening, storing what the workers found, and only then publishing it."""

import logging
import secrets
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import msgpack

from lcm_stream.audio.samples import PcmFormat
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import End, Error, Event, Status
from lcm_stream.service.config import Config
from lcm_stream.service.metrics import Metrics
from lcm_stream.service.network.sockets import Sockets
from lcm_stream.service.storage.store import Run, Store
from lcm_stream.service.streaming.pool import Pool, Worker
from lcm_stream.service.streaming.resumption import Resumption
from lcm_stream.service.streaming.stream import Stream, Task
from lcm_stream.service.workers.engines import Outcome, Packed, pack_spec
from lcm_stream.settings import Settings
from lcm_stream.wire.encoding import pack_event
from lcm_stream.wire.requests import RECENT_SECONDS, pack_message

log = logging.getLogger(__name__)

_MOST_CRASHES = 3  # Between two checkpoints; then the stream is taken to be the cause.
_KEPT_WITHOUT_STATE = 1000  # Ended streams.


class Lifecycle:
    def __init__(self, config: Config, store: Store, sockets: Sockets, pool: Pool, metrics: Metrics) -> None:
        self.config, self.store, self.metrics = config, store, metrics
        self.streams: dict[str, Stream] = {}
        self._sockets, self._pool = sockets, pool
        self._outbox: list[tuple[str | None, Callable[[], None]]] = []  # Each with the stream that it speaks of.
        self.mark = store.last_end()

    def next_mark(self) -> float:
        """Return the time for a stream's end: later than any before it, even if the clock has been set back."""
        self.mark = max(time.time(), self.mark + 1e-6)
        return self.mark

    def open(self, name: str, owner: str, pcm: PcmFormat, settings: Settings) -> Stream:
        self._require_room()
        record = Run(secrets.token_hex(6), name, owner, pack_spec(pcm, settings), time.time())
        self.store.save(record)
        stream = self.streams[name] = Stream(record)
        self._start(stream)
        self.beat(stream.record)
        log.info("opened %s: %d Hz, %d channels, %s", name, pcm.sample_rate, pcm.channels, pcm.encoding)
        return stream

    def recover(self) -> None:
        for record in self.store.interrupted_runs():
            self.resume(record)

    def resume(self, record: Run) -> Stream:
        log.info("resuming %s at %.1f s", record.name, record.heard)
        stream = self.streams[record.name] = Stream(record)
        self.beat(record)
        self._start(stream)
        return stream

    def take_over(self, record: Run, moves: int) -> None:
        """Take a stream that another daemon has, if the store allows it."""
        self._require_room()
        if taken := self.store.take(record, moves):
            self.metrics.counts["streams_taken_over"] += 1
            self.resume(taken)

    def collect(self, worker: Worker) -> None:
        results = worker.collect()
        if results is None:
            self.replace(worker, "died")
            return
        acknowledged = {stream: stream.record.frames for stream, _, _ in results}
        for stream, task, outcome in results:
            if self._is_running(stream):
                try:
                    self._apply(stream, task, outcome)
                except LcmStreamError as error:  # A stored record that a resumption needs is damaged.
                    self._fail(stream, error.code, str(error))
            if task.step[0] != "audio":
                acknowledged[stream] = -1
        for stream, frames in acknowledged.items():
            if self._is_running(stream) and stream.record.frames > frames:
                self.reply(stream.sender, "ack", stream.record.name, offset=stream.record.frames)

    def replace(self, worker: Worker, fate: str) -> None:
        log.error("a worker %s; its %d streams resume from their checkpoints", fate, len(worker.streams))
        self.metrics.counts["worker_restarts"] += 1
        self._pool.discard(worker)
        for stream in worker.streams:
            stream.crashes += 1
            if stream.crashes > _MOST_CRASHES:
                self._fail(stream, "engine_failed", "the stream's worker process keeps dying or hanging")
            else:
                self._start(stream)

    def commit(self) -> None:
        """Store what has happened, and only then send the events and replies."""
        outbox, self._outbox = self._outbox, []
        taken = self.store.commit()
        for name, send in outbox:
            if name not in taken:
                send()
        for name in taken & self.streams.keys():
            self._let_go(self.streams.pop(name))

    def reply(self, peer: bytes | None, kind: str, stream: str | None, **fields: Any) -> None:
        if peer is not None:
            message = pack_message(kind, stream=stream, **fields)
            self._outbox.append((stream, partial(self._sockets.reply, peer, message)))

    def ask_senders_to_wait(self) -> None:
        for name, stream in self.streams.items():
            if stream.sender:
                self._sockets.reply(stream.sender, pack_message("waiting", stream=name))

    def publish(self, record: Run, event: Event) -> None:
        self._publish(record, event.type, event.seq, pack_event(event))

    def report(self, stream: Stream, code: str, message: str) -> None:
        record = stream.record
        log.warning("%s: %s", record.name, message)
        self.publish(record, Error(stream=record.name, seq=record.seq, heard=record.heard, code=code, message=message))

    def status_of(self, record: Run) -> Status:
        stream = self.streams.get(record.name) if record.ended is None else None
        backlog, level = (round(stream.backlog, 3), stream.level) if stream else (0.0, -120.0)
        place: dict[str, Any] = {"run": record.run, "ingest": self._sockets.ingest_endpoint}
        place |= {"ended": record.ended is not None or None, "store": self.store.shared_id}
        return Status(stream=record.name, seq=record.seq, heard=record.heard, backlog=backlog, level=level, **place)

    def beat(self, record: Run) -> None:
        self.publish(record, self.status_of(record))

    def greet(self, topic: bytes) -> None:
        """Tell a new subscriber how far its streams have come, so that it can ask for what it missed."""
        name, slash, _ = topic.decode(errors="replace").partition("/")
        if slash:  # With no name, it asks only where the ingest socket is, which any status says.
            records = list(filter(None, [self.store.latest_run(name or None)]))
        else:
            running = [stream.record for stream in self.streams.values()]
            records = [*self.store.ended_runs(time.time() - RECENT_SECONDS), *running]
        for record in {record.name: record for record in records}.values():
            if record.ended is not None or record.name in self.streams:  # Else another daemon speaks for it.
                self.beat(record)

    def abandon(self, code: str, message: str) -> None:
        """Tell the clients that the store has failed, and drop all that waited to be stored and sent."""
        self._outbox.clear()
        for name, stream in self.streams.items():
            error = pack_event(Error(stream=name, seq=0, heard=stream.record.heard, code=code, message=message))
            self._sockets.broadcast(name, "error", error)
            if stream.sender:
                self._sockets.reply(stream.sender, error)

    def _require_room(self) -> None:
        if len(self.streams) >= self.config.max_streams:
            raise LcmStreamError(f"the daemon is serving its most streams, {len(self.streams)}", "too_many_streams")

    def _is_running(self, stream: Stream) -> bool:
        return self.streams.get(stream.record.name) is stream

    def _let_go(self, stream: Stream) -> None:
        """Forget a stream that another daemon has taken. Should its sender still be here, it will open it again."""
        name = stream.record.name
        log.warning("another daemon has taken %s", name)
        self._pool.remove(stream)
        self.reply(stream.sender, "error", name, code="unknown_stream", message=f"another daemon has taken {name}")

    def _start(self, stream: Stream) -> None:
        """Put a stream on a worker, from its journal if it has one."""
        record = stream.record
        stream.is_reuse = self._is_reuse(record)
        try:
            journal = self.store.steps(record)
        except LcmStreamError as error:
            self._fail(stream, error.code, str(error))
            return
        steps = [step for step in journal if step[0] != "relabel"]
        if steps:
            labels = stream.journalled_labels = next((step[1] for step in journal[::-1] if step[0] == "relabel"), None)
            stream.resumption = Resumption(self.store, record, len(steps), labels)
        stream.start_from([Task(step, replayed=True) for step in steps] or [Task(["open", record.spec, record.name])])
        self._pool.add(stream)

    def _is_reuse(self, record: Run) -> bool:
        return any(other.run != record.run for other in self.store.runs(record.name))

    def _apply(self, stream: Stream, task: Task, outcome: Outcome) -> None:
        if outcome.fault:
            log.error("%s: %s", stream.record.name, outcome.fault)
            self._fail(stream, "engine_failed", f"the engine failed: {outcome.fault.splitlines()[-1]}")
        elif task.replayed and stream.resumption:
            if task.step[0] == "restore":
                stream.note_checkpoint(len(task.step[2]), outcome.heard)
            if events := stream.resumption.take_replayed(outcome):
                self._publish_all(stream, events)
                self.store.add_steps(stream.record, [])
            self._journal_labels(stream)
        elif self._answer(stream, task, outcome):
            self._advance(stream, task, outcome)

    def _answer(self, stream: Stream, task: Task, outcome: Outcome) -> bool:
        """Reply to whoever asked for the step, and return whether it was carried out."""
        refusal = (stream.resumption and stream.resumption.refusal_of(task.step)) or outcome.refusal
        if task.asker:
            peer, request_id = task.asker
            why = dict(zip(("code", "message"), refusal or (), strict=False))
            self.reply(peer, "error" if why else "done", stream.record.name, id=request_id, **why)
        return not refusal

    def _advance(self, stream: Stream, task: Task, outcome: Outcome) -> None:
        kind = task.step[0]
        if (
            outcome.warning
            and (code := "bad_voice" if kind in ("open", "name") else "bad_samples") not in stream.warned
        ):
            stream.warned.add(code)
            self.report(stream, code, outcome.warning)

        steps = stream.count_as_processed(task, outcome)
        seconds = task.frames / stream.pcm.sample_rate
        self.metrics.counts["dropped_audio_seconds" if kind == "gap" else "audio_seconds"] += seconds
        self.metrics.time_blocks(outcome.blocks, outcome.seconds)
        resumption = stream.resumption
        self._publish_all(stream, resumption.fit(task.step, outcome.events) if resumption else outcome.events)
        if kind == "end":
            self._finish(stream)
        else:
            self.store.add_steps(stream.record, steps)
            self._journal_labels(stream)

    def _journal_labels(self, stream: Stream) -> None:
        labels = stream.resumption.labels if stream.resumption else None
        if labels is not None and labels != stream.journalled_labels:
            stream.journalled_labels = labels
            self.store.add_steps(stream.record, [["relabel", labels]])

    def _publish_all(self, stream: Stream, events: Sequence[Packed]) -> None:
        for kind, seq, event in events:
            self._publish(stream.record, kind, seq, event)
            if kind == "provisional":
                stream.provisional = seq, event

    def _publish(self, record: Run, kind: str, seq: int, event: bytes) -> None:
        if kind not in ("provisional", "status", "error"):
            self.store.add_event(record, seq, event)
        record.seq = seq
        stream = self.streams.get(record.name)
        if kind != "status" and (stream.is_reuse if stream else self._is_reuse(record)):
            # A subscriber that missed the status must not take this for the next event of the name's earlier run.
            event = msgpack.packb(msgpack.unpackb(event) | {"run": record.run})
        self._outbox.append((record.name, partial(self._sockets.broadcast, record.name, kind, event)))

    def _fail(self, stream: Stream, code: str, message: str) -> None:
        record = stream.record
        self.metrics.counts["stream_faults"] += 1
        self.report(stream, code, message)
        self.reply(stream.sender, "error", record.name, code=code, message=message)
        self.publish(record, End(stream=record.name, seq=record.seq + 1, heard=record.heard, note=message))
        stream.sender = None
        record.frames = -1  # No sender may take this end for its own.
        self._finish(stream)

    def _finish(self, stream: Stream) -> None:
        record = stream.record
        record.ended = self.next_mark()
        self.store.save(record)
        self._pool.remove(stream)
        del self.streams[record.name]
        self.reply(stream.sender, "ended", record.name, offset=record.frames)
        log.info("ended %s after %.1f s", record.name, record.heard)
        if not self.config.is_stored:
            for old in list(self.store.ended_runs(0))[:-_KEPT_WITHOUT_STATE]:
                self.store.delete(old)
