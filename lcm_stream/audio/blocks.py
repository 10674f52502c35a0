"""Audio of any rate and channels, in chunks of any size, cut into the engine's mono 16 kHz blocks."""

import math
from collections.abc import Iterator

import numpy as np
import soxr

from lcm_stream.audio.ring_buffer import RingBuffer
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_SAMPLES, FRAME_SAMPLES, SAMPLE_RATE
from lcm_stream.base.limits import check_sample_rate
from lcm_stream.base.state import Stateful
from lcm_stream.errors import LcmStreamError

# Blocks lag the input by this many samples at every rate: the look-ahead of the resampling filter.
DELAY = FRAME_SAMPLES
_OPPOSITE_PHASE = -0.5  # A channel that correlates with the loudest one below this is turned over.


class BlockCutter(Stateful):
    """Each block is resampled by itself, with the samples before it, because a soxr stream cannot be saved."""

    STATE = ("_ring", "_past", "_covariance", "blocks", "taken")

    def __init__(self, sample_rate: int) -> None:
        self.sample_rate = check_sample_rate(sample_rate)
        self.blocks = 0
        self.taken = 0  # Input frames.
        # Input and output samples coincide once in a period; resampling must start on one.
        self._period = self.sample_rate // math.gcd(self.sample_rate, SAMPLE_RATE)
        self._margin = math.ceil(3 * DELAY * self.sample_rate / SAMPLE_RATE)
        self._past: Floats = np.zeros(self._period + self._margin, np.float32)
        self._ring = RingBuffer(self._boundary(1) + 1, 1)
        self._covariance: Floats = np.zeros((1, 1))

    @property
    def channels(self) -> int:
        return self._ring.channels

    @property
    def seconds(self) -> float:
        return self.taken / self.sample_rate

    def push(self, frames: Floats) -> Iterator[Floats]:
        if len(frames) and frames.shape[1] != self.channels:
            self._change_channels(frames.shape[1])
        while len(frames):
            written = self._ring.write(frames)
            self.taken += written
            frames = frames[written:]
            if len(self._ring) >= self._next_size():
                yield self._cut()

    def flush(self) -> Iterator[Floats]:
        """The rest, padded with silence."""
        if len(self._ring):
            self._ring.write(np.zeros((self._next_size(), self.channels), np.float32))
            yield self._cut()

    def _change_channels(self, channels: int) -> None:
        if self._covariance.any() or (waiting := self._ring.get_state()["waiting"]).any() or self._past.any():
            raise LcmStreamError(f"the audio had {self.channels} channels and now has {channels}", "bad_channels")
        self._ring = RingBuffer(self._boundary(1) + 1, channels)
        self._ring.write(waiting[:, :1])
        self._covariance = np.zeros((channels, channels))

    def _boundary(self, block: int) -> int:
        return block * BLOCK_SAMPLES * self.sample_rate // SAMPLE_RATE

    def _next_size(self) -> int:
        return self._boundary(self.blocks + 1) - self._boundary(self.blocks)

    def _cut(self) -> Floats:
        begins = self._boundary(self.blocks)
        start = (begins - self._margin) // self._period * self._period
        samples = np.concatenate([self._past, self._mix_down(self._ring.read(self._next_size()))])
        window = samples[len(self._past) - (begins - start) :]
        self._past = samples[-len(self._past) :]
        if self.sample_rate != SAMPLE_RATE:
            window = soxr.resample(window, self.sample_rate, SAMPLE_RATE, "MQ")
        first = self.blocks * BLOCK_SAMPLES - DELAY - start * SAMPLE_RATE // self.sample_rate
        self.blocks += 1
        return window[first : first + BLOCK_SAMPLES]

    def _mix_down(self, frames: Floats) -> Floats:
        if self.channels == 1:
            return frames[:, 0]
        changes = np.diff(frames, axis=0).astype(np.float64)  # Differences, so that a DC offset has no say.
        self._covariance = 0.95 * self._covariance + changes.T @ changes
        powers = self._covariance.diagonal()
        opposed = self._covariance[powers.argmax()] < _OPPOSITE_PHASE * np.sqrt(powers * powers.max())
        return frames @ (np.where(opposed, -1, 1) / self.channels).astype(np.float32)
