"""A whole recording, through the same front end as a stream."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np
from numpy.typing import ArrayLike

from lcm_stream.audio.blocks import BlockCutter
from lcm_stream.audio.level import LevelMeter
from lcm_stream.audio.mixing import Mixer
from lcm_stream.audio.samples import as_frames
from lcm_stream.audio.sound import SoundMeter
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_SEGMENTS, BLOCKS_AT_ONCE
from lcm_stream.base.limits import MAX_RECORDING
from lcm_stream.errors import LcmStreamError
from lcm_stream.lcm.context import Context
from lcm_stream.lcm.front_end import FrontEnd, observe


@dataclass(frozen=True)
class Recording:
    context: Context
    duration: float
    meter: LevelMeter
    baseline: Floats  # A baseline method's own statistics, a row for each segment.


def blocks_of(chunks: Iterable[ArrayLike], cutter: BlockCutter) -> Iterator[Floats]:
    """Yield a recording's blocks, mixed down."""
    mixer = Mixer()
    for block in chain((block for chunk in chunks for block in cutter.push(as_frames(chunk))), cutter.flush()):
        if cutter.seconds > MAX_RECORDING:
            raise LcmStreamError(f"a whole recording can last {MAX_RECORDING / 3600:g} hours; replay has no limit")
        yield mixer.push(block)


def hear(chunks: Iterable[ArrayLike], sample_rate: int, front_end: FrontEnd, context: Context) -> Recording:
    """Fill an empty context. Columns of statistics that come before the context's own are a baseline's."""
    cutter, meter, sound, rows = BlockCutter(sample_rate), LevelMeter(), SoundMeter(), []
    width = context.statistics.shape[1]
    blocks = blocks_of(chunks, cutter)
    while run := list(islice(blocks, BLOCKS_AT_ONCE)):
        for block, observation in zip(run, observe([(front_end, block) for block in run]), strict=True):
            meter.push(block)
            if observation.statistics.shape[1] > width:
                rows.append(observation.statistics[-BLOCK_SEGMENTS:, :-width])
                observation = replace(observation, statistics=observation.statistics[:, -width:])
            context.add(observation, sound.push(block))
    return Recording(context, round(cutter.seconds, 6), meter, np.concatenate(rows) if rows else np.zeros((0, 1)))
