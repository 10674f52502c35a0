"""A running stream, as the daemon's main process sees it."""

import time
from collections import deque
from dataclasses import dataclass

from lcm_stream.base.limits import MAX_RECORDING
from lcm_stream.errors import LcmStreamError
from lcm_stream.service.resumption import Resumption
from lcm_stream.service.store import Run
from lcm_stream.service.worker import Step, unpack_spec
from lcm_stream.wire.requests import window_frames

_MOST_WAITING = 10_000  # Steps.
_GAP_STEP_SECONDS = 10  # A longer gap is cut up, so that it holds up no other stream.
_MOST_QUESTIONS = 8


@dataclass
class Task:
    step: Step
    frames: int = 0
    asker: tuple[bytes, int | None] | None = None  # A peer that waits for the answer, and its request's id.
    replayed: bool = False  # From the journal: its events are stored and published already.


class Stream:
    def __init__(self, record: Run) -> None:
        self.record = record
        self.pcm, self.settings = unpack_spec(record.spec)
        self.window = window_frames(self.pcm)
        self.waiting: deque[Task] = deque()
        self.received = record.frames
        self.unprocessed_audio = 0  # Frames. Gaps take no memory, so they do not count against the window.
        self.checkpointed = record.frames
        self.sender: bytes | None = None
        self.last_active = time.monotonic()
        self.closing = False
        self.level = -120.0
        self.provisional: tuple[int, bytes] | None = None
        self.resumption: Resumption | None = None  # Once it has been put back from its journal.
        self.journalled_labels: dict[str, str] | None = None
        self.warned: set[str] = set()  # The codes.
        self.crashes = 0

    @property
    def backlog(self) -> float:
        return (self.received - self.record.frames) / self.pcm.sample_rate

    @property
    def room(self) -> int:
        return self.window - (self.received - self.record.frames)

    @property
    def has_task_ready(self) -> bool:
        """New steps wait for the whole replay, which may change what a speaker's label means."""
        return bool(self.waiting) and (self.waiting[0].replayed or not (self.resumption and self.resumption.steps_left))

    def step_of(self, task: Task) -> Step:
        return self.resumption.step_for_engine(task.step) if self.resumption and not task.replayed else task.step

    def frames_in(self, step: Step) -> int:
        return len(step[1]) // self.pcm.frame_bytes if step[0] == "audio" else step[1] if step[0] == "gap" else 0

    def take_audio(self, offset: int, samples: bytes) -> None:
        frames, rest = divmod(len(samples), self.pcm.frame_bytes)
        if rest:
            raise LcmStreamError(f"samples must be whole frames of {self.pcm.frame_bytes} bytes", "bad_message")
        if new := self._admit(offset, frames, self.window - self.unprocessed_audio):
            self.unprocessed_audio += new
            samples = samples[-new * self.pcm.frame_bytes :]
            last = self.waiting[-1] if self.waiting else None
            if last and last.step[0] == "audio" and not last.replayed and last.frames < self.pcm.sample_rate:
                self.waiting[-1] = Task(["audio", last.step[1] + samples], last.frames + new)
            else:
                self.waiting.append(Task(["audio", samples], new))

    def take_gap(self, offset: int, frames: int, reason: str) -> None:
        longest, step = int(MAX_RECORDING) * self.pcm.sample_rate, _GAP_STEP_SECONDS * self.pcm.sample_rate
        if frames > longest:
            raise LcmStreamError(f"a gap can last at most {MAX_RECORDING / 3600:g} hours", "too_large")
        new = self._admit(offset, frames, longest)
        for start in range(0, new, step):
            count = min(step, new - start)
            self.waiting.append(Task(["gap", count, reason], count))

    def count_as_processed(self, task: Task) -> None:
        self.record.frames += task.frames
        if task.step[0] == "audio":
            self.unprocessed_audio -= task.frames

    def ask(self, step: Step, peer: bytes, request_id: int | None) -> None:
        if self.closing:
            raise LcmStreamError(f"the stream {self.record.name} is ending", "stream_ended")
        if sum(task.asker is not None for task in self.waiting) >= _MOST_QUESTIONS:
            raise LcmStreamError("too many requests are waiting for this stream", "overrun")
        self.waiting.append(Task(step, asker=(peer, request_id)))

    def close(self, offset: int | None = None) -> None:
        if offset is not None and offset != self.received:
            raise self._out_of_order(offset)
        if not self.closing:
            self.closing = True
            self.waiting.append(Task(["end"]))

    def _admit(self, offset: int, frames: int, room: int) -> int:
        """How many of the frames are new. A sender that has reconnected repeats some."""
        if offset > self.received:
            raise self._out_of_order(offset)
        new = max(0, offset + frames - self.received)
        if new and self.closing:
            raise LcmStreamError(f"the stream {self.record.name} is ending", "stream_ended")
        if new > room or (new and len(self.waiting) > _MOST_WAITING):
            raise LcmStreamError(f"more than {self.window} frames are unacknowledged; wait for an ack", "overrun")
        self.received += new
        return new

    def _out_of_order(self, offset: int) -> LcmStreamError:
        return LcmStreamError(f"the next frame is {self.received}, not {offset}", "out_of_order")
