"""Spreads streams over worker processes."""

import multiprocessing
import signal
import socket
from collections import deque
from contextlib import suppress
from multiprocessing import resource_tracker

import msgpack

from lcm_stream.base.threads import usable_cores
from lcm_stream.service.config import Config
from lcm_stream.service.streaming.stream import Stream, Task
from lcm_stream.service.workers.engines import Outcome
from lcm_stream.service.workers.process import work

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_BATCH_SECONDS = 16  # Of audio: little enough that no stream waits long behind the others.
_STREAM_SECONDS = 2
_PATIENCE_SECONDS, _PATIENCE_AT_START = 5, 30  # For a worker's pulse.


class Worker:
    """Holds one batch at a time. No call waits for the process, so one that hangs cannot hang the daemon."""

    def __init__(self, config: Config) -> None:
        context = multiprocessing.get_context("spawn")  # Forking is unsafe beside ZeroMQ's and PortAudio's threads.
        self.connection, theirs = socket.socketpair()
        self._process = context.Process(target=work, args=(theirs, config.model, config.voices))
        resource_tracker.ensure_running()  # Started any later, it would lift the mask.
        # Ctrl-C reaches the whole group, and the daemon needs its workers to drain. They inherit this mask.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            self._process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        theirs.close()
        self.connection.setblocking(False)
        self.streams: deque[Stream] = deque()
        self.removed: list[Stream] = []  # The process may still hold their engines.
        self.batch: list[tuple[Stream, Task]] | None = []  # None while it is idle. It answers [] when it has started.
        self.unsent = memoryview(b"")
        self._answers = msgpack.Unpacker(max_buffer_size=0)
        self._has_started = False
        self._silence = 0.0

    def dispatch(self) -> None:
        """Hand over a batch if the worker is idle, or more of one that did not fit the socket."""
        if self.batch is None and (batch := self._next_batch()):
            self.batch = batch
            jobs = [(stream.record.run, stream.step_of(task), stream.crashes > 0) for stream, task in batch]
            self.unsent = memoryview(msgpack.packb(jobs))
        if self.unsent:
            with suppress(BlockingIOError, ConnectionError):  # `collect` finds that it has died.
                self.unsent = self.unsent[self.connection.send(self.unsent) :]

    def collect(self) -> list[tuple[Stream, Task, Outcome]] | None:
        """Return the batch's outcomes once all have come, and none before; or None if the process has died."""
        try:
            data = self.connection.recv(1 << 20)
        except BlockingIOError:
            return []
        except OSError:
            return None
        if not data:
            return None
        self._silence = 0.0
        self._answers.feed(data)
        results = []
        for answer in self._answers:
            if answer is not None:  # Else it is only a pulse.
                batch, self.batch, self._has_started = self.batch or [], None, True
                results = [(stream, task, Outcome(**told)) for (stream, task), told in zip(batch, answer, strict=True)]
        return results

    def is_hung_after(self, seconds: float) -> bool:
        """Count further silence. The daemon counts its beats, since a clock would also count its own suspension."""
        self._silence += seconds
        return self._silence > (_PATIENCE_SECONDS if self._has_started else _PATIENCE_AT_START)

    def stop(self) -> None:
        """End the process, and put its batch back to wait."""
        self.connection.close()
        self._process.kill()
        self._process.join(1)
        for stream, task in reversed(self.batch or []):
            stream.waiting.appendleft(task)
        self.batch = None

    def _next_batch(self) -> list[tuple[Stream, Task]]:
        """Return the tasks that the worker gets next.

        Streams take turns. Many may be due a checkpoint at once, so a batch has only one.
        """
        batch, seconds, has_checkpoint = [(stream, Task(["forget"])) for stream in self.removed], 0.0, False
        self.removed = []
        for served, stream in enumerate(self.streams, 1):
            if not stream.waiting:
                continue
            until = seconds + _STREAM_SECONDS
            if stream.is_due_a_checkpoint and not has_checkpoint:
                stream.ask_for_checkpoint()
                has_checkpoint = True
            while stream.has_task_ready and seconds < until:
                batch.append((stream, task := stream.waiting.popleft()))
                seconds += task.frames / stream.pcm.sample_rate + 0.01
            if seconds >= _BATCH_SECONDS:
                self.streams.rotate(-served)
                break
        return batch


class Pool:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._most = config.workers or usable_cores()
        self.workers = [Worker(config)]

    def add(self, stream: Stream) -> None:
        """Give a stream to the worker with the fewest. A further worker starts only when each one has a stream."""
        if all(worker.streams for worker in self.workers) and len(self.workers) < self._most:
            self.workers.append(Worker(self._config))
        min(self.workers, key=lambda worker: len(worker.streams)).streams.append(stream)

    def remove(self, stream: Stream) -> None:
        for worker in self.workers:
            if stream in worker.streams:
                worker.streams.remove(stream)
                worker.removed.append(stream)

    def discard(self, worker: Worker) -> None:
        self.workers.remove(worker)
        worker.stop()

    def stop(self) -> None:
        for worker in self.workers:
            worker.stop()
