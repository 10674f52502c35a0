"""How distinct the speakers are from each other, by their voices and by their turns."""

import math

import numpy as np

from lcm_stream.base.arrays import Floats, Integers
from lcm_stream.engine.context import Context
from lcm_stream.models.interface.tuning import Counting, Tuning

LEAST_SECONDS = 0.4  # A speaker with less speech than this is not one.
_EVEN_CHANCE = 0.25  # A boundary with this prior chance of a change speaks neither for two people nor against.
_SHORT_TALK, _LONG_TALK = 30.0, 300.0  # Between these seconds of speech, newcomers grow rarer.
# Most talk is between two, so `crowd` weighs against a third. With so many known it is nothing, and then its lowest.
_MEETING, _LARGE_MEETING = 4, 6
_MURMUR, _LONG_TURN = 0.5, 4.0  # Of a turn, only the seconds of speech between these count.
_EVEN_TURNS, _AMPLE_TURNS = 1.5, 20.0  # Sums of such seconds.


def pair_llrs(context: Context, q: Floats, totals: Floats, tuning: Tuning) -> Floats:
    """Return the LLR of two people against one for every two speakers, (speaker, speaker), with inf on the diagonal."""
    llrs = tuning.calibration.llr_matrix(totals, context.sounds(q))
    owners, seconds = q.argmax(axis=1), context.statistics[:, -1]
    changes = np.flatnonzero(owners[1:] != owners[:-1]) + 1
    llrs += tuning.counting.boundary_weight * _mean_boundary_odds(owners, changes, context.switch(0), len(totals))
    llrs += tuning.calibration.handover_llrs(context.statistics, owners, totals)
    turns = _turn_odds(owners, changes, seconds, earlier=totals[:, -1] - seconds @ q)
    llrs += tuning.counting.turn_weight * np.minimum.outer(turns, turns)
    faint = totals[:, -1] < LEAST_SECONDS
    llrs[faint | faint[:, None]] -= 1e3
    llrs.flat[:: len(llrs) + 1] = np.inf
    return llrs


def boundary_odds(chances: Floats) -> Floats:
    """Return what a boundary with this prior chance of a change says for two speakers, as log odds."""
    return np.log(np.minimum(chances, 2 * _EVEN_CHANCE) * (1 / _EVEN_CHANCE))


def needed_llr(counting: Counting, known: int, totals: Floats) -> float:
    """Return the prior log odds against one more speaker than the `known` ones, who have said `totals`."""
    seconds = min(float(np.add.reduce(totals[:, -1])), _LONG_TALK)
    crowd = counting.crowd * math.log2(_MEETING / min(known, _LARGE_MEETING)) if known > 1 else 0.0
    return counting.newcomer + counting.caution * math.log1p(seconds / _SHORT_TALK) + crowd


def _mean_boundary_odds(owners: Integers, changes: Integers, switch: Floats, size: int) -> Floats:
    """Return the mean of `boundary_odds` where one speaker gives way to another, (speaker, speaker).

    A voice that runs on unbroken from one label into another is one person.
    """
    odds = boundary_odds(np.add.reduce(switch.take(changes[:, None] + np.arange(-1, 2), mode="clip"), axis=1))
    pairs = owners[changes - 1] * size + owners[changes]
    sums, counts = (np.bincount(pairs, weights, size * size).reshape(size, size) for weights in (odds, None))
    return (sums + sums.T) / np.maximum(counts + counts.T, 1)


def _turn_odds(owners: Integers, changes: Integers, seconds: Floats, earlier: Floats) -> Floats:
    """Return what each speaker's turns say for their being a person, as log odds.

    Laughs and murmurs are alike, and unlike anyone's speech, but they never add up to a turn. All that the context
    has let go of a speaker, `earlier`, counts.
    """
    starts = np.concatenate([[0], changes])
    turns = np.minimum(np.maximum(np.add.reduceat(seconds, starts), _MURMUR), _LONG_TURN) - _MURMUR
    spoken = np.maximum(earlier, 0) + np.bincount(owners[starts], turns, len(earlier))
    return np.log(np.minimum(spoken, _AMPLE_TURNS) / _EVEN_TURNS + 0.1)
