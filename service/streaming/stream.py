"""A running stream, as the daemon's main process sees it."""

import math
import time
from collections import deque
from dataclasses import dataclass

from lcm_stream.base.limits import MAX_RECORDING
from lcm_stream.errors import LcmStreamError
from lcm_stream.service.intake import Pace, Unstored, blocks_in
from lcm_stream.service.storage.store import Run
from lcm_stream.service.streaming.resumption import Resumption
from lcm_stream.service.workers.engines import Outcome, Step, unpack_spec
from lcm_stream.wire.requests import window_frames

_MOST_WAITING = 10_000  # Steps.
_GAP_STEP_SECONDS = 10  # A longer gap is cut up, so that it holds up no other stream.
_MOST_QUESTIONS = 8
_CHECKPOINT_SECONDS = 30  # At the least. Large checkpoints are rarer, so that they add no more than this to the writes:
_CHECKPOINT_BYTES_A_SECOND = 28_000  # Half of it with several channels, whose audio leaves less room.


@dataclass
class Task:
    step: Step
    frames: int = 0
    asker: tuple[bytes, int | None] | None = None  # A peer that waits for the answer, and its request's id.
    replayed: bool = False  # From the journal: its events are stored and published already.
    settles: bool = False  # With it, all the audio so far is journalled.


class Stream:
    def __init__(self, record: Run) -> None:
        self.record = record
        self.pcm, self.settings = unpack_spec(record.spec)
        self.window = window_frames(self.pcm)
        self.waiting: deque[Task] = deque()
        self.received = self.processed = 0  # Frames.
        self.unprocessed_audio = 0  # Gaps take no memory, so they do not count against the window.
        self._gathered, self.pace, self._unstored = bytearray(), Pace(self.pcm), Unstored(self.pcm)
        self._processed_at_last_look = 0
        self._checkpoint_due: float = math.inf  # In seconds of audio.
        self._is_settled = True  # Or will be, by the tasks that wait.
        self.is_reuse = False  # Of its name.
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
        """Seconds that wait for the engine, without those that wait for the rest of their block."""
        return (self.received - self.processed - len(self._gathered) // self.pcm.frame_bytes) / self.pcm.sample_rate

    @property
    def room(self) -> int:
        return self.window - (self.received - self.processed)

    @property
    def has_task_ready(self) -> bool:
        """Whether a task can run. New steps wait for the whole replay, which may change what a label means."""
        return bool(self.waiting) and (self.waiting[0].replayed or not (self.resumption and self.resumption.steps_left))

    @property
    def is_due_a_checkpoint(self) -> bool:
        """Whether a checkpoint is due. None is while the engine is behind its journal, or waits for frames again."""
        is_whole = self.processed >= round(self.record.heard * self.pcm.sample_rate)
        is_replaying = self.resumption and self.resumption.steps_left
        return self.record.heard >= self._checkpoint_due and is_whole and not is_replaying and not self.closing

    def ask_for_checkpoint(self) -> None:
        self._checkpoint_due = math.inf
        self.waiting.appendleft(Task(["checkpoint"]))

    def note_checkpoint(self, size: int, heard: float) -> None:
        allowed = _CHECKPOINT_BYTES_A_SECOND / min(self.pcm.channels, 2)
        self._checkpoint_due = heard + max(_CHECKPOINT_SECONDS, size / allowed)

    def start_from(self, first: list[Task]) -> None:
        """Begin again on a new engine, which these tasks bring as far as the journal goes."""
        later = [task for task in self.waiting if not task.replayed and task.step[0] not in ("open", "checkpoint")]
        if samples := self._unstored.take_back():
            later.insert(0, Task(["audio", samples], len(samples) // self.pcm.frame_bytes))
            self.unprocessed_audio += later[0].frames
        self.processed = self._unstored.start = self.record.frames
        self.received = max(self.received, self.processed)
        self.waiting = deque(first + later)

    def step_of(self, task: Task) -> Step:
        return self.resumption.step_for_engine(task.step) if self.resumption and not task.replayed else task.step

    def take_audio(self, offset: int, samples: bytes) -> None:
        frames, rest = divmod(len(samples), self.pcm.frame_bytes)
        if rest:
            raise LcmStreamError(f"samples must be whole frames of {self.pcm.frame_bytes} bytes", "bad_message")
        if new := self._admit(offset, frames, self.window - self.unprocessed_audio):
            self.unprocessed_audio += new
            self._gathered += samples[-new * self.pcm.frame_bytes :]
            self._unstored.note_edge(self.received)
            self._is_settled, rate = False, self.pcm.sample_rate
            if self.pace.note_piece(self.received, new):
                self.settle()
            elif blocks_in(self.received, rate) > blocks_in(self.received - new, rate):
                self._hand_over(settles=False)

    def settle(self) -> None:
        """Have all the audio that has come processed, journalled and acknowledged."""
        if not self._is_settled and (self._gathered or self.received > self.record.frames):
            self._hand_over(settles=True)
        self._is_settled = True

    def settle_if_paused(self, now: float) -> None:
        handed_over = self.received - len(self._gathered) // self.pcm.frame_bytes
        if self._processed_at_last_look < handed_over:  # It lags by one look, since the commit may have been slow too.
            self.pace.note_busy(now)
        self._processed_at_last_look = self.processed
        if not self._is_settled and self.pace.has_just_paused(now):
            self.settle()

    def take_gap(self, offset: int, frames: int, reason: str) -> None:
        longest, step = int(MAX_RECORDING) * self.pcm.sample_rate, _GAP_STEP_SECONDS * self.pcm.sample_rate
        if frames > longest:
            raise LcmStreamError(f"a gap can last at most {MAX_RECORDING / 3600:g} hours", "too_large")
        if new := self._admit(offset, frames, longest):
            self.settle()
        for start in range(0, new, step):
            count = min(step, new - start)
            self.waiting.append(Task(["gap", count, reason], count))

    def count_as_processed(self, task: Task, outcome: Outcome) -> list[Step]:
        """Return the steps to journal for a task that has been performed."""
        self.processed += task.frames
        self.record.heard, self.level = outcome.heard, outcome.level
        step = self.step_of(task)
        if step[0] == "audio":
            self.unprocessed_audio -= task.frames
            steps = self._unstored.add(step[1], outcome.packed_blocks, task.settles)
        elif outcome.checkpoint:
            steps = [["restore", self.record.spec, outcome.checkpoint]]
            self.note_checkpoint(len(outcome.checkpoint), outcome.heard)
            self.crashes, self.journalled_labels = 0, None
        else:  # A voice is saved once; a replay must not save it again.
            steps = [[*step[:3], False] if step[0] == "name" else step]
        if step[0] != "audio":
            self._unstored.take_until(self.processed)
        self.record.frames = self._unstored.start
        if self.record.frames == self.received and self.record.owner:
            self.pace.note_all_acknowledged()
        return steps

    def ask(self, step: Step, peer: bytes, request_id: int | None) -> None:
        if self.closing:
            raise LcmStreamError(f"the stream {self.record.name} is ending", "stream_ended")
        if sum(task.asker is not None for task in self.waiting) >= _MOST_QUESTIONS:
            raise LcmStreamError("too many requests are waiting for this stream", "overrun")
        self.settle()
        self.waiting.append(Task(step, asker=(peer, request_id)))

    def close(self, offset: int | None = None) -> None:
        if offset is not None and offset != self.received:
            raise self._out_of_order(offset)
        if not self.closing:
            self.closing = True
            self.settle()
            self.waiting.append(Task(["end"]))

    def _hand_over(self, settles: bool) -> None:
        samples, last = bytes(self._gathered), self.waiting[-1] if self.waiting else None
        self._gathered.clear()
        if last and last.step[0] == "audio" and not last.replayed and last.frames < self.pcm.sample_rate:
            samples = self.waiting.pop().step[1] + samples
        self.waiting.append(Task(["audio", samples], len(samples) // self.pcm.frame_bytes, settles=settles))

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
