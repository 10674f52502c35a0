"""Arithmetic on many intervals at once, in time that grows with their number and not with its square."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lcm_stream.errors import LcmStreamError
from lcm_stream.timeline import Span

Times = NDArray[np.float64]
Indices = NDArray[np.intp]

MAX_OVERLAPS = 5_000_000
_TOUCHING = 1e-6


@dataclass(frozen=True)
class Speech:
    """When each of some people speaks. A person's intervals neither overlap nor touch."""

    people: list[str]  # In order of first appearance.
    starts: Times
    ends: Times
    owners: Indices  # Into `people`.

    @classmethod
    def of(cls, turns: Iterable[tuple[float, float, str]]) -> Self:
        joined: dict[str, list[list[float]]] = {}
        for start, end, person in sorted(turns, key=lambda turn: turn[0]):
            own = joined.setdefault(person, [])
            if own and start <= own[-1][1] + _TOUCHING:
                own[-1][1] = max(own[-1][1], end)
            elif end > start:
                own.append([start, end])
        starts, ends = as_arrays([(start, end) for own in joined.values() for start, end in own])
        owners = np.repeat(np.arange(len(joined)), [len(own) for own in joined.values()])
        return cls(list(joined), starts, ends, owners)


def as_arrays(spans: Sequence[Span]) -> tuple[Times, Times]:
    """The spans' starts, and their ends."""
    table = np.array(spans, np.float64).reshape(-1, 2)
    return table[:, 0], table[:, 1]


def coverage(edges: Times, starts: Times, ends: Times) -> NDArray[Any]:
    """How many intervals cover each piece between `edges`, among which all their starts and ends must be."""
    opened, closed = (np.bincount(np.searchsorted(edges, times), minlength=len(edges)) for times in (starts, ends))
    return np.cumsum(opened - closed)[:-1]


def overlapping_pairs(first: tuple[Times, Times], second: tuple[Times, Times]) -> tuple[Indices, Indices]:
    """The indices of every interval of `first` and interval of `second` that overlap. None may be empty."""
    # Of two that overlap, one starts inside the other. Starting together is counted on the first side only.
    holders, held = _starts_inside(*first, second[0], at_the_start=True)
    other_holders, other_held = _starts_inside(*second, first[0], at_the_start=False)
    return np.concatenate([holders, other_held]), np.concatenate([held, other_holders])


def _starts_inside(starts: Times, ends: Times, points: Times, at_the_start: bool) -> tuple[Indices, Indices]:
    order = np.argsort(points, kind="stable")
    low = np.searchsorted(points[order], starts, "left" if at_the_start else "right")
    counts = np.maximum(np.searchsorted(points[order], ends) - low, 0)
    if counts.sum() > MAX_OVERLAPS:
        raise LcmStreamError(f"too many turns or cues overlap: the limit is {MAX_OVERLAPS:,} pairs of them")
    holders = np.repeat(np.arange(len(starts)), counts)
    return holders, order[np.arange(len(holders)) + (low - np.cumsum(counts) + counts)[holders]]
