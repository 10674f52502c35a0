"""Audio of any rate, in chunks of any size, cut into the engine's 16 kHz blocks: (channel, BLOCK_SAMPLES)."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import soxr

from lcm_stream.audio.packing import rounded
from lcm_stream.audio.ring_buffer import RingBuffer
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_SAMPLES, FRAME_SAMPLES, SAMPLE_RATE
from lcm_stream.base.limits import check_sample_rate
from lcm_stream.base.state import Stateful, schema
from lcm_stream.errors import LcmStreamError

# Blocks lag the input by this many samples at every rate: the look-ahead of the resampling filter.
DELAY = FRAME_SAMPLES


class Cut(NamedTuple):
    """What a cutter made of a chunk: all that the engine needs of it."""

    blocks: list[Floats]  # Those that the chunk completed.
    taken: int  # Input frames in the stream so far, those of the unfinished block included.
    is_last: bool = False  # The stream ends here, and its last block is padded with silence.


class BlockCutter(Stateful):
    """Each block is resampled by itself, with the samples before it, because a soxr stream cannot be saved.

    Blocks are rounded so that `pack_block` holds them exactly.
    """

    STATE = schema(ring="_ring", past="_past", blocks="blocks", taken="taken")

    def __init__(self, sample_rate: int) -> None:
        self.sample_rate = check_sample_rate(sample_rate)
        self.blocks = 0
        self.taken = 0  # Input frames.
        # Input and output samples coincide once in a period; resampling must start on one.
        self._period = self.sample_rate // math.gcd(self.sample_rate, SAMPLE_RATE)
        self._margin = math.ceil(3 * DELAY * self.sample_rate / SAMPLE_RATE)
        self._fall_silent(1)

    @property
    def channels(self) -> int:
        return self._ring.channels

    @property
    def seconds(self) -> float:
        return self.taken / self.sample_rate

    @property
    def reach(self) -> int:
        """How many of the frames before a block are kept for it."""
        return self._period + self._margin

    def push(self, frames: Floats) -> Iterator[Floats]:
        if len(frames) and frames.shape[1] != self.channels:
            self._change_channels(frames.shape[1])
        self._fill_up()
        while len(frames):
            written = self._ring.write(frames)
            self.taken += written
            frames = frames[written:]
            if len(self._ring) >= self._next_size():
                yield self._cut()

    def flush(self) -> Iterator[Floats]:
        """The rest, padded with silence."""
        self._fill_up()
        if len(self._ring):
            self._ring.write(np.zeros((self._next_size(), self.channels), np.float32))
            yield self._cut()

    def cut(self, frames: Floats) -> Cut:
        return Cut(list(self.push(frames)), self.taken)

    def cut_last(self) -> Cut:
        return Cut(list(self.flush()), self.taken, is_last=True)

    def follow(self, cut: Cut) -> None:
        """Keep time with a cutter that made this cut. Should audio follow here, what that one held back is silence."""
        if cut.taken <= self.taken:
            return
        self.taken, self.blocks = cut.taken, self.blocks + len(cut.blocks)
        channels = len(cut.blocks[-1]) if cut.blocks else self.channels
        if channels != self.channels or len(self._ring) or self._past.any():
            self._fall_silent(channels)

    def _fall_silent(self, channels: int) -> None:
        self._past: Floats = np.zeros((channels, self.reach), np.float32)
        self._ring = RingBuffer(self._boundary(1) + 1, channels)

    def _fill_up(self) -> None:
        """Put silence in the place of frames that were counted but are not here."""
        if (missing := self.taken - self._boundary(self.blocks) - len(self._ring)) > 0:
            self._ring.write(np.zeros((missing, self.channels), np.float32))

    def _change_channels(self, channels: int) -> None:
        if self._ring.get_state()["waiting"].any() or self._past.any():
            raise LcmStreamError(f"the audio had {self.channels} channels and now has {channels}", "bad_channels")
        self._fall_silent(channels)

    def _boundary(self, block: int) -> int:
        return block * BLOCK_SAMPLES * self.sample_rate // SAMPLE_RATE

    def _next_size(self) -> int:
        return self._boundary(self.blocks + 1) - self._boundary(self.blocks)

    def _cut(self) -> Floats:
        begins, kept = self._boundary(self.blocks), self._past.shape[1]
        start = (begins - self._margin) // self._period * self._period
        samples = np.empty((self.channels, kept + self._next_size()), np.float32)
        samples[:, :kept], samples[:, kept:] = self._past, self._ring.read(self._next_size()).T
        self._past = samples[:, -kept:]
        first = self.blocks * BLOCK_SAMPLES - DELAY - start * SAMPLE_RATE // self.sample_rate
        self.blocks += 1

        windows, block = samples[:, kept - (begins - start) :], np.empty((self.channels, BLOCK_SAMPLES), np.float32)
        for channel, window in enumerate(windows):
            if channel and np.array_equal(window, windows[channel - 1]):
                block[channel] = block[channel - 1]
                continue
            if self.sample_rate != SAMPLE_RATE:
                window = soxr.resample(window, self.sample_rate, SAMPLE_RATE, "MQ")
            block[channel] = rounded(window[first : first + BLOCK_SAMPLES])
        return block
