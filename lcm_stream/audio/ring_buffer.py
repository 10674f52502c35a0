"""A bounded first-in, first-out store of audio."""

from typing import Any

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.state import Stateful


class RingBuffer(Stateful):
    def __init__(self, capacity: int, channels: int) -> None:
        self._frames = np.zeros((capacity, channels), np.float32)
        self._start = 0
        self._length = 0

    def __len__(self) -> int:
        return self._length

    @property
    def channels(self) -> int:
        return self._frames.shape[1]

    def write(self, frames: Floats) -> int:
        """Copy in as many frames as fit, and return how many."""
        capacity = len(self._frames)
        count = min(len(frames), capacity - self._length)
        end = (self._start + self._length) % capacity
        before_wrap = min(count, capacity - end)
        self._frames[end : end + before_wrap] = frames[:before_wrap]
        self._frames[: count - before_wrap] = frames[before_wrap:count]
        self._length += count
        return count

    def read(self, count: int) -> Floats:
        """Remove and return up to `count` frames."""
        frames = self._peek(min(count, self._length))
        self._start = (self._start + len(frames)) % len(self._frames)
        self._length -= len(frames)
        return frames

    def get_state(self) -> dict[str, Any]:
        return {"capacity": len(self._frames), "waiting": self._peek(self._length)}

    def set_state(self, state: dict[str, Any]) -> None:
        self._frames = np.zeros((state["capacity"], state["waiting"].shape[1]), np.float32)
        self._start = self._length = 0
        self.write(state["waiting"])

    def _peek(self, count: int) -> Floats:
        first = self._frames[self._start : self._start + count]
        return np.concatenate([first, self._frames[: count - len(first)]])
