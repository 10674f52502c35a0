"""A whole recording, through the same front ends as a stream."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from tempfile import SpooledTemporaryFile
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lcm_stream.audio.blocks import BlockCutter
from lcm_stream.audio.channels.comparison import Comparer
from lcm_stream.audio.channels.judge import LayoutJudge
from lcm_stream.audio.channels.routing import Routed, Router
from lcm_stream.audio.level import LevelMeter
from lcm_stream.audio.mixing import Mixer, is_mono
from lcm_stream.audio.packing import read_blocks, write_block
from lcm_stream.audio.samples import as_frames
from lcm_stream.audio.sound import SoundMeter
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_SEGMENTS, BLOCKS_AT_ONCE
from lcm_stream.base.limits import MAX_RECORDING
from lcm_stream.engine.rows import RowFormat
from lcm_stream.errors import LcmStreamError
from lcm_stream.lcm.context import Context
from lcm_stream.lcm.front_end import FrontEnd, Observation, observe
from lcm_stream.lcm.tuning import Tuning

_SPOOLED_IN_MEMORY = 8 << 20

_Block = TypeVar("_Block")


@dataclass
class HeardSignal:
    """One channel of its own, or all the channels together."""

    rows: RowFormat
    context: Context
    channel: int | None  # Counted from 1.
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

    def add(self, observation: Observation, samples: Floats, place: Floats | None) -> None:
        """Columns of statistics that come before the model's own are a baseline's."""
        if observation.statistics.shape[1] > (width := self.rows.model_width):
            self._baseline.append(observation.statistics[-BLOCK_SEGMENTS:, :-width])
            observation = replace(observation, statistics=observation.statistics[:, -width:])
        sound = self._sound.push(samples)
        self.context.add(self.rows.push(observation, sound, place), sound)


@dataclass(frozen=True)
class Recording:
    signals: list[HeardSignal]
    duration: float
    meter: LevelMeter


def blocks_of(chunks: Iterable[ArrayLike], cutter: BlockCutter) -> Iterator[Floats]:
    """Yield a recording's blocks, mixed down."""
    return map(Mixer().push, _cut(chunks, cutter))


def routed_blocks(chunks: Iterable[ArrayLike], cutter: BlockCutter, layout: str) -> Iterator[Routed]:
    """Yield a recording's blocks in one layout throughout. `auto` hears all of it before it chooses."""
    blocks = _cut(chunks, cutter)
    if (first := next(blocks, None)) is None:
        return
    blocks = chain([first], blocks)
    if layout != "auto" or len(first) == 1:
        yield from map(Router(layout).push, blocks)
        return
    comparer, judge = Comparer(len(first)), LayoutJudge(len(first))
    with _temporary_errors(), SpooledTemporaryFile(_SPOOLED_IN_MEMORY) as spool:
        for block in blocks:
            if not (is_mono(block) and judge.push_mono(block)):
                judge.push(block, comparer.push(block))
            write_block(spool, block)
        yield from map(Router(judge.verdict).push, read_blocks(spool))


def hear(
    blocks: Iterator[Routed], front_end: Callable[[], FrontEnd], tuning: Tuning, width: int
) -> tuple[list[HeardSignal], LevelMeter]:
    signals: list[HeardSignal] = []
    front_ends, meter = [], LevelMeter()
    for run, is_last in in_runs(blocks):
        for index in range(len(signals), len(run[0].signals)):
            rows = RowFormat(run[0].layout, tuning, width)
            channel = index + 1 if run[0].layout == "separate" else None
            signals.append(HeardSignal(rows, Context(rows.tuning.estimation, rows.width), channel))
            front_ends.append(front_end())
        work = [pair for routed in run for pair in zip(front_ends, routed.signals, strict=True)]
        found = iter([each.push_last(samples) for each, samples in work] if is_last else observe(work))
        for routed in run:
            meter.push(routed.whole)
            for signal, samples in zip(signals, routed.signals, strict=True):
                signal.add(next(found), samples, routed.place)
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
