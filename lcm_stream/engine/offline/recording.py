"""A whole recording, through the same front ends as a stream."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain, islice, pairwise
from tempfile import SpooledTemporaryFile
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lcm_stream.audio.blocks import BlockCutter
from lcm_stream.audio.channels.comparison import Comparer
from lcm_stream.audio.channels.idle import without_idle_blocks
from lcm_stream.audio.channels.layout_detection import LayoutDetector
from lcm_stream.audio.channels.routing import Routed, Router
from lcm_stream.audio.level import LevelMeter
from lcm_stream.audio.mixing import Mixer, is_mono
from lcm_stream.audio.packing import read_blocks, write_block
from lcm_stream.audio.samples import as_frames
from lcm_stream.audio.sound import SoundMeter
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_FRAMES, BLOCK_SEGMENTS, BLOCKS_AT_ONCE, SEGMENT_FRAMES
from lcm_stream.base.limits import MAX_RECORDING
from lcm_stream.engine.context import Context
from lcm_stream.engine.rows import RowFormat
from lcm_stream.errors import LcmStreamError
from lcm_stream.models.interface.front_end import FrontEnd, Observation, observe
from lcm_stream.models.interface.tuning import Tuning

_SPOOLED_IN_MEMORY = 8 << 20
_POLLED, _POLL_PERIOD = 2, 8  # So many blocks of so many vote, while the layout is beyond doubt.

_Block = TypeVar("_Block")


@dataclass
class HeardSignal:
    """One channel of its own, or all the channels together."""

    rows: RowFormat
    context: Context
    channel: int | None  # Counted from 1.
    # Where blocks were left out, in the context's frames; and the frames left out before each stretch between.
    _splices: list[int] = field(default_factory=list)
    _shifts: list[int] = field(default_factory=lambda: [0])
    _baseline: list[Floats] = field(default_factory=list)
    _sound: SoundMeter = field(default_factory=SoundMeter)

    @property
    def baseline(self) -> Floats:
        """A baseline method's own statistics, a row for each segment."""
        return np.concatenate(self._baseline)

    @property
    def voice(self) -> Floats:
        """The statistics of all its speech, taken as one person's."""
        return self.rows.voices(self.context.statistics.sum(axis=0))

    @property
    def left_out(self) -> int:
        """The frames of the recording that the context lacks."""
        return self._shifts[-1]

    def add(self, observation: Observation, samples: Floats, place: Floats | None) -> None:
        """Take a block. Columns of statistics that come before the model's own are a baseline's."""
        if observation.statistics.shape[1] > (width := self.rows.model_width):
            self._baseline.append(observation.statistics[-BLOCK_SEGMENTS:, :-width])
            observation = replace(observation, statistics=observation.statistics[:, -width:])
        sound = self._sound.push(samples)
        self.context.add(self.rows.push(observation, sound, place), sound)

    def leave_out(self) -> None:
        """Let a block go by that the context does not get."""
        if self._splices[-1:] != [frame := self.context.length * SEGMENT_FRAMES]:
            self._splices.append(frame)
            self._shifts.append(self._shifts[-1])
        self._shifts[-1] += BLOCK_FRAMES

    def in_recording(self, start: int, end: int) -> list[tuple[int, int]]:
        """Return the stretches of the recording, in frames, that these frames of the context stand for."""
        first, last = bisect_right(self._splices, start), bisect_left(self._splices, end)
        stretches = zip(pairwise([start, *self._splices[first:last], end]), self._shifts[first : last + 1], strict=True)
        return [(low + shift, high + shift) for (low, high), shift in stretches]


@dataclass(frozen=True)
class Recording:
    signals: list[HeardSignal]
    duration: float
    meter: LevelMeter


def blocks_of(chunks: Iterable[ArrayLike], cutter: BlockCutter) -> Iterator[Floats]:
    """Yield a recording's blocks, mixed down."""
    return map(Mixer().push, _cut(chunks, cutter))


def own_sound(chunks: Iterable[ArrayLike], cutter: BlockCutter, channel: int, layout: str) -> Iterator[Floats]:
    """Yield the blocks of one channel, counted from 1. While the channels are separate, leakage is silenced."""
    router = Router(layout)
    for block in _cut(chunks, cutter):
        routed = router.push(block)
        yield (routed.signals if routed.layout == "separate" else block)[channel - 1]


def routed_blocks(chunks: Iterable[ArrayLike], cutter: BlockCutter, layout: str) -> Iterator[Routed]:
    """Yield a recording's blocks in one layout throughout. `auto` hears all of it before it chooses."""
    blocks = _cut(chunks, cutter)
    if (first := next(blocks, None)) is None:
        return
    blocks = chain([first], blocks)
    if layout != "auto" or len(first) == 1:
        yield from map(Router(layout).push, blocks)
        return
    comparer, judge = Comparer(len(first)), LayoutDetector(len(first))
    with _temporary_errors(), SpooledTemporaryFile(_SPOOLED_IN_MEMORY) as spool:
        for number, block in enumerate(blocks):
            is_polled = number % _POLL_PERIOD < _POLLED or not judge.is_decided
            if is_polled and not (is_mono(block) and judge.push_mono(block)):
                judge.push(block, comparer.push(block))
            write_block(spool, block)
        yield from map(Router(judge.verdict).push, read_blocks(spool))


def hear(
    blocks: Iterator[Routed], front_end: Callable[[], FrontEnd], tuning: Tuning, width: int
) -> tuple[list[HeardSignal], LevelMeter]:
    signals: list[HeardSignal] = []
    front_ends, meter = [], LevelMeter()
    for run, is_last in in_runs(without_idle_blocks(blocks)):
        first, _ = run[0]
        for index in range(len(signals), len(first.signals)):
            rows = RowFormat(first.layout, tuning, width)
            channel = index + 1 if first.layout == "separate" else None
            signals.append(HeardSignal(rows, Context(rows.tuning.estimation, rows.width), channel))
            front_ends.append(front_end())
        work = [(front_ends[index], routed.signals[index]) for routed, heard in run for index in heard]
        found = iter([each.push_last(samples) for each, samples in work] if is_last else observe(work))
        for routed, heard in run:
            meter.push(routed.whole)
            for index, signal in enumerate(signals):
                if index in heard:
                    signal.add(next(found), routed.signals[index], routed.place)
                else:
                    signal.leave_out()
    return signals, meter


def in_runs(blocks: Iterator[_Block]) -> Iterator[tuple[list[_Block], bool]]:
    """Yield runs of blocks to hear together, and whether each is the last. The last block has a run to itself."""
    waiting = list(islice(blocks, 1))
    while more := list(islice(blocks, BLOCKS_AT_ONCE)):
        yield waiting + more[:-1], False
        waiting = more[-1:]
    if waiting:
        yield waiting, True


def _cut(chunks: Iterable[ArrayLike], cutter: BlockCutter) -> Iterator[Floats]:
    for block in chain((block for chunk in chunks for block in cutter.push(as_frames(chunk))), cutter.flush()):
        if cutter.seconds > MAX_RECORDING:
            raise LcmStreamError(f"a whole recording can last {MAX_RECORDING / 3600:g} hours; replay has no limit")
        yield block


@contextmanager
def _temporary_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        advice = "set TMPDIR to a folder with room, or give --layout"
        raise LcmStreamError(f"cannot keep the audio in a temporary file: {error.strerror}; {advice}") from None
