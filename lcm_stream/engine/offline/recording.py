"""A whole recording, through the same front end as a stream."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from lcm_stream.audio.blocks import BlockCutter
from lcm_stream.audio.level import LevelMeter
from lcm_stream.audio.samples import as_frames
from lcm_stream.base.arrays import Floats
from lcm_stream.base.limits import MAX_RECORDING
from lcm_stream.errors import LcmStreamError
from lcm_stream.lcm.context import Context
from lcm_stream.lcm.model import Model
from lcm_stream.lcm.tuning import Tuning
from lcm_stream.models.ivector.front_end import Summarise
from lcm_stream.models.ivector.model import IvectorModel


@dataclass(frozen=True)
class Recording:
    context: Context
    duration: float
    meter: LevelMeter
    extra: Floats  # A row a segment of whatever else was asked for.


def hear(
    chunks: Iterable[Floats],
    sample_rate: int,
    model: Model,
    tuning: Tuning,
    detector: str,
    extra: Summarise | None = None,
) -> Recording:
    """`extra` computes a baseline's own statistics from the i-vector model's features."""
    front_end, rows = model.front_end(detector), []
    second = model.front_end(detector, extra) if extra and isinstance(model, IvectorModel) else None
    cutter, meter, context = BlockCutter(sample_rate), LevelMeter(), Context(tuning, model.width)
    for block in chain((block for chunk in chunks for block in cutter.push(as_frames(chunk))), cutter.flush()):
        if cutter.seconds > MAX_RECORDING:
            raise LcmStreamError(f"a whole recording can last {MAX_RECORDING / 3600:g} hours; replay has no limit")
        meter.push(block)
        context.add(front_end.push(block))
        if second:
            rows.append(second.push(block).statistics)
    return Recording(context, round(cutter.seconds, 6), meter, np.concatenate(rows) if rows else np.zeros((0, 1)))
