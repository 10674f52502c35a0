"""A worker process: runs the engine for its share of the streams, and knows nothing of sockets or the store."""

import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import msgpack

from lcm_stream.base.memory import keep_freed_memory
from lcm_stream.service.workers.engines import Engines, Job, Outcome

_PULSE_SECONDS = 1.0
_LONGEST_STEP_SECONDS = 60.0


class _Line:
    """The worker's end of its socket. A thread sends a pulse on it, and ends the process if a step is stuck."""

    def __init__(self, connection: socket.socket) -> None:
        self.step_began: float | None = time.monotonic()  # Loading the model counts as one.
        self._connection, self._lock = connection, threading.Lock()
        threading.Thread(target=self._pulse, daemon=True).start()

    def begin_step(self) -> None:
        self.step_began = time.monotonic()

    def batches(self) -> Iterator[list[Job]]:
        unpacker = msgpack.Unpacker(max_buffer_size=0)
        while data := self._connection.recv(1 << 20):
            unpacker.feed(data)
            yield from unpacker

    def send(self, outcomes: list[Outcome] | None) -> None:
        with self._lock:
            self._connection.sendall(msgpack.packb(outcomes, default=vars, unicode_errors="replace"))

    def _pulse(self) -> None:
        with suppress(OSError):
            while (began := self.step_began) is None or time.monotonic() - began < _LONGEST_STEP_SECONDS:
                self.send(None)
                time.sleep(_PULSE_SECONDS)
        os._exit(1)  # The daemon is gone, or else it will replace this worker.


def work(connection: socket.socket, model: str, voices: Path | None) -> None:
    """Answer each batch of steps with their outcomes, until the daemon is gone."""
    line = _Line(connection)
    keep_freed_memory()
    engines = Engines(model, voices)

    def answer(batch: list[Job]) -> None:
        outcomes = engines.perform(batch, line.begin_step)
        line.step_began = None
        line.send(outcomes)

    with suppress(ConnectionError):
        answer([])
        for batch in line.batches():
            answer(batch)
