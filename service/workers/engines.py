"""A worker's streams, and the steps that it performs on them."""

import time
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from lcm_stream.audio.blocks import BlockCutter, Cut
from lcm_stream.audio.packing import pack_block, unpack_block
from lcm_stream.audio.samples import PcmFormat
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_SECONDS
from lcm_stream.engine.stream.diarizer import Diarizer
from lcm_stream.errors import LcmStreamError, LcmStreamWarning
from lcm_stream.events import Event
from lcm_stream.models.loading import load_model
from lcm_stream.service.intake import blocks_in, is_worth_packing
from lcm_stream.settings import Settings
from lcm_stream.wire.encoding import pack_event

# A kind and its arguments: open, restore, audio, blocks, gap, revise, name, end, checkpoint, forget or nothing.
Step = list[Any]
Job = tuple[str, Step, bool]  # A run, its step, and whether that must be performed apart from other streams'.
Packed = tuple[str, int, bytes]  # An event's type, number and encoding.


@dataclass
class Outcome:
    events: Sequence[Packed] = ()
    heard: float = 0.0
    level: float = -120.0
    blocks: int = 0
    packed_blocks: Sequence[bytes] = ()  # For the journal, if they are smaller than the audio that they came from.
    seconds: float = 0.0  # Of CPU, in the engine.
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


class _Engine:
    """One stream. Replayed blocks leave its cutter without the last frames; these come again, and rebuild it."""

    def __init__(self, diarizer: Diarizer, pcm: PcmFormat) -> None:
        self.diarizer, self.pcm = diarizer, pcm
        self._rebuilt: BlockCutter | None = None

    def cut(self, samples: bytes) -> Cut:
        frames = self.pcm.decode(samples)
        heard = self._rebuild_with(frames)
        return self.diarizer.cutter.cut(frames[heard:])

    def replay(self, blocks: list[bytes], taken: int, resent_from: int) -> Cut:
        self._rebuilt = BlockCutter(self.pcm.sample_rate)
        self._rebuilt.taken, self._rebuilt.blocks = resent_from, blocks_in(resent_from, self.pcm.sample_rate)
        return Cut(list(map(unpack_block, blocks)), taken)

    def skip(self, frames: int, reason: str) -> list[Event]:
        if self._rebuilt:  # The sender no longer has what was heard, but not acknowledged.
            frames -= self._rebuild_with(np.zeros((frames, self.pcm.channels), np.float32))
        return self.diarizer.skip(frames / self.pcm.sample_rate, reason) if frames else []

    def _rebuild_with(self, frames: Floats) -> int:
        """Return how many of the frames the engine has already heard."""
        if self._rebuilt is None:
            return 0
        taken = self.diarizer.cutter.taken
        self._rebuilt.cut(heard := frames[: taken - self._rebuilt.taken])
        if self._rebuilt.taken == taken:
            self.diarizer.cutter, self._rebuilt = self._rebuilt, None
        return len(heard)


class Engines:
    def __init__(self, model: str, voices: Path | None) -> None:
        loaded = load_model(model)
        # Left to itself, the engine takes an earlier default where a checkpoint or a voice needs that.
        self._model, self._voices = None if model == "default" else loaded, voices
        self._streams: dict[str, _Engine] = {}

    def perform(self, batch: Sequence[Job], on_step: Callable[[], None]) -> list[Outcome]:
        """Perform each stream's steps in order. The audio of different streams goes through the engine together."""
        outcomes = [Outcome() for _ in batch]
        queues: dict[str, deque[tuple[Step, bool, Outcome]]] = {}
        for (run, step, is_apart), outcome in zip(batch, outcomes, strict=True):
            queues.setdefault(run, deque()).append((step, is_apart, outcome))
        while queues:
            together = []
            for run, queue in queues.items():
                step, is_apart, outcome = queue.popleft()
                on_step()
                if step[0] not in ("audio", "blocks"):
                    with self._watched(run, step, outcome):
                        self._perform(run, step, outcome)
                elif is_apart:
                    self._push_apart(run, step, outcome)
                else:
                    together.append((run, step, outcome))
            # A fault in what the streams share ends the worker. They then resume apart, which finds the cause.
            if together:
                self._push(together)
            queues = {run: queue for run, queue in queues.items() if queue}
        return outcomes

    @contextmanager
    def _watched(self, run: str, step: Step, outcome: Outcome) -> Iterator[None]:
        try:
            with warnings.catch_warnings(record=True, action="always", category=LcmStreamWarning) as caught:
                yield
            if caught:
                outcome.warning = str(caught[0].message)
        except Exception as error:
            if isinstance(error, LcmStreamError) and step[0] == "name":
                outcome.refusal = error.code, str(error)
            else:
                self._lose(run, error, outcome)

    def _push_apart(self, run: str, step: Step, outcome: Outcome) -> None:
        try:
            self._push([(run, step, outcome)])
        except Exception as error:
            self._lose(run, error, outcome)

    def _push(self, steps: list[tuple[str, Step, Outcome]]) -> None:
        # Reading this clock is a system call, so it is done once for all.
        began, cuts = time.process_time(), []
        for run, step, outcome in steps:
            with self._watched(run, step, outcome):
                engine = self._streams[run]
                cut = engine.cut(step[1]) if step[0] == "audio" else engine.replay(*step[1:])
                cuts.append((run, step, outcome, cut))
        results = Diarizer.push_together([(self._streams[run].diarizer, cut) for run, *_, cut in cuts])
        a_block = (time.process_time() - began) / max(1, sum(len(cut.blocks) for *_, cut in cuts))
        for (run, step, outcome, cut), result in zip(cuts, results, strict=True):
            if isinstance(result, Exception):
                self._lose(run, result, outcome)
                continue
            outcome.blocks, outcome.seconds = len(cut.blocks), a_block * len(cut.blocks)
            if step[0] == "audio" and is_worth_packing(self._streams[run].pcm):
                outcome.packed_blocks = list(map(pack_block, cut.blocks))
            _tell(self._streams[run].diarizer, result, outcome)

    def _perform(self, run: str, step: Step, outcome: Outcome) -> None:
        if step[0] == "forget":
            self._streams.pop(run, None)
            return
        if step[0] in ("open", "restore"):
            self._streams[run] = self._start(*step)
        diarizer = self._streams[run].diarizer
        blocks_before = diarizer.heard // BLOCK_SECONDS
        events: list[Event] = []
        match step:
            case ["gap", frames, reason]:
                began = time.process_time()
                events = self._streams[run].skip(frames, reason)
                outcome.seconds = time.process_time() - began
            case ["revise"]:
                events = diarizer.revise()
            case ["name", speaker, name, save]:
                if save and self._voices:
                    diarizer.save_voice(speaker, name, self._voices)
                events = diarizer.name_speaker(speaker, name)
            case ["end"]:
                events = diarizer.flush()
                del self._streams[run]
            case ["open", *_] | ["checkpoint"]:
                outcome.checkpoint = diarizer.checkpoint()
        outcome.blocks = int(diarizer.heard // BLOCK_SECONDS - blocks_before)
        _tell(diarizer, events, outcome)

    def _start(self, kind: str, spec: bytes, detail: Any) -> _Engine:
        pcm, settings = unpack_spec(spec)
        if kind == "restore":
            return _Engine(Diarizer.restore(detail, self._model), pcm)
        return _Engine(Diarizer(pcm.sample_rate, settings, model=self._model, voices=self._voices, stream=detail), pcm)

    def _lose(self, run: str, error: Exception, outcome: Outcome) -> None:
        is_expected = isinstance(error, LcmStreamError)
        outcome.fault = str(error) if is_expected else "".join(traceback.format_exception(error)).strip()
        self._streams.pop(run, None)


def _tell(diarizer: Diarizer, events: list[Event], outcome: Outcome) -> None:
    outcome.events, outcome.heard, outcome.level = packed(events), float(diarizer.heard), float(diarizer.level)
