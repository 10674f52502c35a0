"""A stream's audio on its way to the engine, and from there into the journal.

A worker gets audio only when a block is complete, and the journal gets the engine's own blocks. The frames around the
last block's end are in neither, so they are not acknowledged yet: after a crash, the sender sends them again. To
"settle" is to journal those as they came, which lets all be acknowledged.
"""

import math
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

from lcm_stream.audio.blocks import BlockCutter
from lcm_stream.audio.samples import PcmFormat
from lcm_stream.base.clock import BLOCK_SAMPLES, SAMPLE_RATE
from lcm_stream.wire.requests import window_frames

_QUIET_SECONDS = 1.2  # A sender that is silent for so long has paused, or waits for its acknowledgement.
_PROMPT_SECONDS = 0.25  # One that goes on this soon after getting it was waiting.
_EAGER_SECONDS, _EAGER_GROWTH = 10, 10
_LEAST_WINDOW_SECONDS = 2


def blocks_in(frames: int, sample_rate: int) -> int:
    """Return how many blocks are complete after so many frames."""
    return ((frames + 1) * SAMPLE_RATE - 1) // (BLOCK_SAMPLES * sample_rate)


def is_worth_packing(pcm: PcmFormat) -> bool:
    """Return whether the audio is larger than the engine's 16-bit blocks."""
    return pcm.sample_rate * pcm.frame_bytes > 2 * SAMPLE_RATE * pcm.channels


class Pace:
    """Finds out whether a sender waits for acknowledgements, so that each of its pieces must be settled at once."""

    def __init__(self, pcm: PcmFormat) -> None:
        self._rate = pcm.sample_rate
        self._eager_until = math.inf if window_frames(pcm) < _LEAST_WINDOW_SECONDS * self._rate else -math.inf
        self.patience = math.inf  # Seconds that its next piece can be left unread, without slowing it down.
        self._eager_frames = 0
        self._heard_at = time.monotonic()
        self._released_at = -math.inf
        self._is_paused = False

    def note_piece(self, end: int, frames: int) -> bool:
        """Take a piece that ends at this frame, and return whether it must be settled."""
        self._heard_at = time.monotonic()
        if self._heard_at - self._released_at < _PROMPT_SECONDS and end > self._eager_until:
            # A stall of the network looks the same, but does not come back as soon as the eagerness ends.
            is_again = end - self._eager_until < _EAGER_SECONDS * self._rate
            self._eager_frames = _EAGER_GROWTH * self._eager_frames if is_again else _EAGER_SECONDS * self._rate
            self._eager_until = end + self._eager_frames
        self._is_paused, self._released_at = False, -math.inf
        is_eager = end <= self._eager_until
        self.patience = frames / self._rate / 4 if is_eager else math.inf
        return is_eager

    def note_busy(self, now: float) -> None:
        """A sender that waits for audio to be processed is held up by the daemon, so that time is no pause."""
        self._heard_at = now

    def has_just_paused(self, now: float) -> bool:
        if self._is_paused or now - self._heard_at < _QUIET_SECONDS:
            return False
        self._is_paused = True
        return True

    def note_all_acknowledged(self) -> None:
        if self._is_paused and self._released_at == -math.inf:
            self._released_at = time.monotonic()


class Unstored:
    """The audio that the engine has heard since the frame `start`, which is as far as the journal is exact."""

    def __init__(self, pcm: PcmFormat) -> None:
        self.start = 0
        self._pcm, self._reach = pcm, BlockCutter(pcm.sample_rate).reach
        self._samples = b""
        self._edges: deque[int] = deque()

    @property
    def end(self) -> int:
        return self.start + len(self._samples) // self._pcm.frame_bytes

    def note_edge(self, frame: int) -> None:
        """Note the end of a sender's piece. Only those are acknowledged, so that it resends whole pieces."""
        self._edges.append(frame)

    def add(self, samples: bytes, blocks: Sequence[bytes], settle: bool) -> list[list[Any]]:
        """Take audio that the engine has heard, and the blocks that it completed. Return the steps to journal."""
        self._samples += samples
        rate, steps = self._pcm.sample_rate, []
        needed = blocks_in(self.end, rate) * BLOCK_SAMPLES * rate // SAMPLE_RATE - self._reach
        settle |= not is_worth_packing(self._pcm) or (bool(blocks) and needed < self.start)
        if blocks and needed >= self.start:
            self.take_until(needed if settle else max([self.start, *self._edges_until(needed)]))
            steps.append(["blocks", blocks, self.end, self.start])
        if settle and self._samples:
            steps.append(["audio", self.take_until(self.end)])
        return steps

    def take_until(self, frame: int) -> bytes:
        """Move `start` on, and return the audio that it passed."""
        size = (frame - self.start) * self._pcm.frame_bytes
        taken, self._samples, self.start = self._samples[:size], self._samples[size:], frame
        self._edges_until(frame)
        return taken

    def take_back(self) -> bytes:
        """Return all the audio, for another engine to hear."""
        samples, self._samples = self._samples, b""
        return samples

    def _edges_until(self, frame: int) -> list[int]:
        passed = []
        while self._edges and self._edges[0] <= frame:
            passed.append(self._edges.popleft())
        return passed
