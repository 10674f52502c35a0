"""Finds the blocks in which a separate channel only waits for the others, so that no front end need hear them."""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise, tee

import numpy as np

from lcm_stream.audio.channels.routing import Routed
from lcm_stream.audio.ranges import part_levels

_STEADY = 4.0  # The loudest part of a block over the quietest. Speech varies far more.
_OUTSPOKEN = 10.0  # Another channel is this many times as loud.
_SETTLING = (
    2  # Blocks at the start of an idle stretch that are still heard, as its last one is, so that it remains a pause.
)


def without_idle_blocks(blocks: Iterable[Routed]) -> Iterator[tuple[Routed, list[int]]]:
    """Yield each block with the numbers of the signals that must be heard in it."""
    idle_blocks: dict[int, int] = {}  # Each idle signal's blocks so far.
    blocks, ahead = tee(blocks)
    for routed, (now, soon) in zip(blocks, pairwise(chain(map(_idle, ahead), [[]])), strict=True):
        idle_blocks = {signal: idle_blocks.get(signal, 0) + 1 for signal in now}
        yield routed, [n for n in range(len(routed.signals)) if n not in soon or idle_blocks.get(n, 0) <= _SETTLING]


def _idle(routed: Routed) -> list[int]:
    """Return the signals that are steady, and well under one that is not."""
    if len(routed.signals) == 1:
        return []
    ranges = [(min(parts), max(parts)) for parts in part_levels(np.diff(routed.signals)).tolist()]
    loudest = max((most for least, most in ranges if most > _STEADY * least), default=0)
    return [n for n, (least, most) in enumerate(ranges) if most <= min(_STEADY * least, loudest / _OUTSPOKEN)]
