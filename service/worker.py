"""A worker process: runs the engine for its share of the streams, and knows nothing of sockets or the store."""

import os
import socket
import threading
import time
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgpack

from lcm_stream.audio.samples import PcmFormat
from lcm_stream.base.clock import BLOCK_SECONDS
from lcm_stream.engine.stream.diarizer import Diarizer
from lcm_stream.errors import LcmStreamError, LcmStreamWarning
from lcm_stream.events import Event
from lcm_stream.models.loading import load_model
from lcm_stream.settings import Settings
from lcm_stream.wire.encoding import pack_event

# A kind and its arguments: open, restore, audio, gap, revise, name, end, checkpoint or nothing.
Step = list[Any]
Packed = tuple[str, int, bytes]  # An event's type, number and encoding.

_PULSE_SECONDS = 1.0
_LONGEST_STEP_SECONDS = 60.0


@dataclass
class Outcome:
    events: Sequence[Packed] = ()
    heard: float = 0.0
    level: float = -120.0
    blocks: int = 0
    seconds: float = 0.0
    checkpoint: bytes | None = None
    warning: str | None = None
    refusal: Sequence[str] | None = None  # A code and a message. The stream goes on.
    fault: str | None = None  # The stream is lost.


def packed(events: list[Event]) -> list[Packed]:
    return [(event.type, event.seq, pack_event(event)) for event in events]


def pack_spec(pcm: PcmFormat, settings: Settings) -> bytes:
    return msgpack.packb({"pcm": vars(pcm), "settings": settings.to_map()})


def unpack_spec(spec: bytes) -> tuple[PcmFormat, Settings]:
    values = msgpack.unpackb(spec)
    return PcmFormat(**values["pcm"]), Settings.from_map(values["settings"])


class Engines:
    def __init__(self, model: str, voices: Path | None) -> None:
        loaded = load_model(model)
        # Left to itself, the engine takes an earlier default where a checkpoint or a voice needs that.
        self._model, self._voices = None if model == "default" else loaded, voices
        self._streams: dict[str, tuple[Diarizer, PcmFormat]] = {}

    def perform(self, run: str, step: Step) -> Outcome:
        outcome, began = Outcome(), time.perf_counter()
        try:
            with warnings.catch_warnings(record=True, action="always", category=LcmStreamWarning) as caught:
                self._perform(run, step, outcome)
            outcome.warning = str(caught[0].message) if caught else None
        except Exception as error:
            expected = isinstance(error, LcmStreamError)
            if isinstance(error, LcmStreamError) and step[0] == "name":
                outcome.refusal = error.code, str(error)
            else:
                outcome.fault = str(error) if expected else traceback.format_exc().strip()
        if outcome.fault or step[0] == "end":
            self._streams.pop(run, None)
        outcome.seconds = time.perf_counter() - began
        return outcome

    def _perform(self, run: str, step: Step, outcome: Outcome) -> None:
        if step[0] in ("open", "restore"):
            self._streams[run] = self._start(*step)
        diarizer, pcm = self._streams[run]
        blocks_before = diarizer.heard // BLOCK_SECONDS
        events: list[Event] = []
        match step:
            case ["audio", samples]:
                events = diarizer.push(pcm.decode(samples))
            case ["gap", frames, reason]:
                events = diarizer.skip(frames / pcm.sample_rate, reason)
            case ["revise"]:
                events = diarizer.revise()
            case ["name", speaker, name, save]:
                if save and self._voices:
                    diarizer.save_voice(speaker, name, self._voices)
                events = diarizer.name_speaker(speaker, name)
            case ["end"]:
                events = diarizer.flush()
            case ["open", *_] | ["checkpoint"]:
                outcome.checkpoint = diarizer.checkpoint()
        outcome.events = packed(events)
        outcome.heard, outcome.level = float(diarizer.heard), float(diarizer.level)
        outcome.blocks = int(diarizer.heard // BLOCK_SECONDS - blocks_before)

    def _start(self, kind: str, spec: bytes, detail: Any) -> tuple[Diarizer, PcmFormat]:
        pcm, settings = unpack_spec(spec)
        if kind == "restore":
            return Diarizer.restore(detail, self._model), pcm
        return Diarizer(pcm.sample_rate, settings, model=self._model, voices=self._voices, stream=detail), pcm


class _Line:
    """The worker's end of its socket. A thread sends a pulse on it, and ends the process if a step is stuck."""

    def __init__(self, connection: socket.socket) -> None:
        self.step_began: float | None = time.monotonic()  # Loading the model counts as one.
        self._connection, self._lock = connection, threading.Lock()
        threading.Thread(target=self._pulse, daemon=True).start()

    def batches(self) -> Iterator[list[tuple[str, Step]]]:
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
    engines = Engines(model, voices)

    def answer(batch: list[tuple[str, Step]]) -> None:
        outcomes = []
        for run, step in batch:
            line.step_began = time.monotonic()
            outcomes.append(engines.perform(run, step))
        line.step_began = None
        line.send(outcomes)

    with suppress(ConnectionError):
        answer([])
        for batch in line.batches():
            answer(batch)
