"""Who speaks during a stretch of time."""

from collections.abc import Sequence

import numpy as np

from lcm_stream.events import Turn
from lcm_stream.scoring.intervals import Indices, Speech, Times, as_arrays, overlapping_pairs
from lcm_stream.timeline import Span, label_of

REACH = 2.0  # Text in a pause goes to the nearest turn, if that is within this many seconds.
_LEAST_SECONDS = 1e-3
_NOBODY = -1


def speakers_during(spans: Sequence[Span], turns: Sequence[Turn]) -> list[str | None]:
    """For each span the name or label of whoever speaks most of it, or else nearest to it; None if nobody is near."""
    speech = Speech.of((turn.start, turn.end, label_of(turn)) for turn in turns)
    if not len(speech.starts):
        return [None] * len(spans)
    starts, ends = as_arrays(spans)
    ends = np.maximum(ends, starts + _LEAST_SECONDS)
    most = _speaking_most(starts, ends, speech)
    owners = np.where(most == _NOBODY, _nearest(starts, ends, speech), most)
    return [None if owner == _NOBODY else speech.people[owner] for owner in owners.tolist()]


def _speaking_most(starts: Times, ends: Times, speech: Speech) -> Indices:
    spans, turns = overlapping_pairs((starts, ends), (speech.starts, speech.ends))
    shared = np.minimum(ends[spans], speech.ends[turns]) - np.maximum(starts[spans], speech.starts[turns])
    # A word under two voices stays with the longer turn: the other is more likely a listener's "mm".
    shared += 1e-9 * (speech.ends - speech.starts)[turns]
    pairs, members = np.unique(spans * len(speech.people) + speech.owners[turns], return_inverse=True)
    spans, people = np.divmod(pairs, len(speech.people))
    order = np.lexsort((-np.bincount(members, shared), spans))
    covered, best = np.unique(spans[order], return_index=True)
    owners = np.full(len(starts), _NOBODY)
    owners[covered] = people[order][best]
    return owners


def _nearest(starts: Times, ends: Times, speech: Speech) -> Indices:
    """The owner of the nearest turn, for spans in which nobody speaks."""
    by_end, by_start = np.argsort(speech.ends), np.argsort(speech.starts)
    earlier = by_end[np.maximum(np.searchsorted(speech.ends[by_end], starts, "right") - 1, 0)]
    later = by_start[np.minimum(np.searchsorted(speech.starts[by_start], ends), len(by_start) - 1)]
    gaps = [np.maximum(starts - speech.ends[turn], speech.starts[turn] - ends) for turn in (earlier, later)]
    return np.where(np.minimum(*gaps) <= REACH, speech.owners[np.where(gaps[0] <= gaps[1], earlier, later)], _NOBODY)
