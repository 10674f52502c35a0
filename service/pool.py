"""Spreads streams over worker processes."""

import multiprocessing
import os
import signal
from collections import deque
from contextlib import suppress
from multiprocessing import resource_tracker

from lcm_stream.service.config import Config
from lcm_stream.service.streams import Stream, Task
from lcm_stream.service.worker import Outcome, work

_BATCH_SECONDS = 8  # Of audio: little enough that no stream waits long behind the others.
_STREAM_SECONDS = 2


class Worker:
    """Holds one batch at a time, so that the daemon never waits to hand one over."""

    def __init__(self, config: Config) -> None:
        context = multiprocessing.get_context("spawn")  # Forking is unsafe beside ZeroMQ's and PortAudio's threads.
        self.connection, theirs = context.Pipe()
        self._process = context.Process(target=work, args=(theirs, config.model, config.voices))
        resource_tracker.ensure_running()  # Started any later, it would lift the mask.
        # Ctrl-C reaches the whole group, and the daemon needs its workers to drain. They inherit this mask.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
        try:
            self._process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        theirs.close()
        self.streams: deque[Stream] = deque()
        self.batch: list[tuple[Stream, Task]] | None = []  # None while it is idle. It answers [] when it has started.

    def dispatch(self) -> None:
        if self.batch is not None:
            return
        batch, seconds = [], 0.0
        for _ in range(len(self.streams)):
            stream, until = self.streams[0], seconds + _STREAM_SECONDS
            self.streams.rotate(-1)
            while stream.waiting and seconds < until:
                batch.append((stream, task := stream.waiting.popleft()))
                seconds += task.frames / stream.pcm.sample_rate + 0.01
            if seconds >= _BATCH_SECONDS:
                break
        if batch:
            self.batch = batch
            with suppress(ConnectionError):  # `collect` finds that it has died.
                self.connection.send([(stream.record.run, task.step) for stream, task in batch])

    def collect(self) -> list[tuple[Stream, Task, Outcome]] | None:
        """None if the process has died; its batch is then waiting again."""
        batch, self.batch = self.batch or [], None
        try:
            outcomes = self.connection.recv()
        except (EOFError, OSError):
            for stream, task in reversed(batch):
                stream.waiting.appendleft(task)
            return None
        return [(stream, task, outcome) for (stream, task), outcome in zip(batch, outcomes, strict=True)]

    def stop(self) -> None:
        self.connection.close()
        self._process.kill()
        self._process.join()


class Pool:
    def __init__(self, config: Config) -> None:
        self._config = config
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._most = config.workers or cores or 1
        self.workers = [Worker(config)]

    def add(self, stream: Stream) -> None:
        """A further worker starts only when each one has a stream."""
        if all(worker.streams for worker in self.workers) and len(self.workers) < self._most:
            self.workers.append(Worker(self._config))
        min(self.workers, key=lambda worker: len(worker.streams)).streams.append(stream)

    def remove(self, stream: Stream) -> None:
        for worker in self.workers:
            if stream in worker.streams:
                worker.streams.remove(stream)

    def discard(self, worker: Worker) -> None:
        self.workers.remove(worker)
        worker.stop()

    def stop(self) -> None:
        for worker in self.workers:
            worker.stop()
