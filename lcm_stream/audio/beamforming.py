"""Delay-and-sum beamforming by GCC-PHAT, for microphones of unknown geometry, and where each segment came from.

As in BeamformIt, which the paper uses, each channel is lined up with the one that correlates best. A fading sum of the
correlations stands in for its Viterbi search, and the weights are equal.

A segment's place holds the pairs' whole correlations. Reflections are part of those, so it can tell apart two seats
that have the same delay.
"""

from functools import cache
from statistics import median_low
from typing import NamedTuple

import numpy as np

from lcm_stream.audio.correlation import BANDS, LAGS, OVERHANG, Differences, PairMeter
from lcm_stream.audio.ranges import Ranges, part_levels
from lcm_stream.base.arrays import Flags, Floats, Integers
from lcm_stream.base.clock import BLOCK_SAMPLES, BLOCK_SEGMENTS
from lcm_stream.base.state import Stateful, schema

_FOLDED_LAGS = len(LAGS) // 2
PLACE_WIDTH = _FOLDED_LAGS + BANDS + 1

_BALANCE_WEIGHT = 0.7
_MEMORY = 0.5  # What is kept of the correlations from block to block, so that the beam stays put in a pause.
_FADE = np.linspace(0, 1, 400, dtype=np.float32)  # From one steering to the next.
_NEGLIGIBLE = 1e-4  # A channel is dead, or a copy, if it has or adds no more than this share of power.
_UNEQUAL = 10.0  # A channel that is this many times as noisy or as loud would drown the others in the beam.

Steering = list[list[int]]  # The channels that are summed, each with its delay in samples.


class Beam(NamedTuple):
    samples: Floats  # (BLOCK_SAMPLES,)
    place: Floats  # (BLOCK_SEGMENTS, PLACE_WIDTH): a unit vector and then a 1, or zeros where nothing is known.


class Beamformer(Stateful):
    """The other channels wait for the one that hears the sound last, so the beam adds no delay to that one's."""

    STATE = schema(
        overhang="_overhang", meter="_meter", correlations="_correlations", steering="_steering", ranges="_ranges"
    )

    def __init__(self, channels: int) -> None:
        self._overhang: Floats = np.zeros((channels, OVERHANG), np.float32)
        self._meter = PairMeter(channels)
        self._correlations: Floats = np.zeros((len(self._meter.first), len(LAGS)), np.float32)
        self._steering: Steering = []
        self._ranges = Ranges(channels)

    def push(self, block: Floats) -> Beam:
        """Take the next block, (channel, BLOCK_SAMPLES)."""
        slopes = block[:, 1:] - block[:, :-1]  # So that hum and a DC offset do not count.
        samples, usable = np.concatenate([self._overhang, block], axis=1), _usable(slopes)
        self._overhang = samples[:, BLOCK_SAMPLES:]
        differences = self._meter.push(samples, usable)
        self._correlations = _MEMORY * self._correlations + np.add.reduce(differences.correlations)

        before, self._steering = self._steering, self._steer(self._clearest(slopes, usable))
        beam = _delayed_mean(samples, self._steering, BLOCK_SAMPLES)
        if before and before != self._steering:
            beam[: len(_FADE)] += (_delayed_mean(samples, before, len(_FADE)) - beam[: len(_FADE)]) * (1 - _FADE)
        return Beam(beam, _place(differences))

    def _clearest(self, slopes: Floats, usable: Flags) -> Flags:
        """Return the usable channels that are neither far noisier than the best, nor far louder than the others."""
        self._ranges.push(part_levels(slopes))
        peaks = self._ranges.peaks
        clarity = usable * peaks / (self._ranges.floors + 1e-20)
        clear = usable & (_UNEQUAL * clarity >= np.maximum.reduce(clarity))
        return clear & (peaks <= _UNEQUAL * median_low(peaks[clear].tolist()))

    def _steer(self, usable: Flags) -> Steering:
        """Return the delays that line each channel up with the one that correlates best with the others."""
        pairs, count = (self._meter.first, self._meter.second), len(usable)
        peaks, lags = np.zeros((count, count)), np.zeros((count, count), int)
        peaks[pairs] = np.maximum.reduce(self._correlations, axis=1)
        lags[pairs] = LAGS[self._correlations.argmax(axis=1)] * (peaks[pairs] > _NEGLIGIBLE)
        reference = np.where(usable, (peaks + peaks.T) @ usable, -np.inf).argmax()
        leads = (lags[reference] - lags[:, reference])[usable].tolist()
        return [[channel, lead - min(leads)] for channel, lead in zip(usable.nonzero()[0].tolist(), leads, strict=True)]


def _usable(slopes: Floats) -> Flags:
    """Return which channels are neither dead nor a copy of an earlier one. At least one is."""
    products = np.vecdot(slopes[:, None], slopes)
    powers = products.diagonal()
    alive = powers >= _NEGLIGIBLE * np.maximum.reduce(powers)
    alike = (2 * np.abs(products) >= (1 - _NEGLIGIBLE) * (powers[:, None] + powers)) & alive
    return alive & (alike.argmax(axis=1) == np.arange(len(slopes)))


def _delayed_mean(samples: Floats, steering: Steering, length: int) -> Floats:
    rows = [samples[channel, OVERHANG - delay :][:length] for channel, delay in steering]
    return np.add.reduce(rows) / np.float32(len(rows))


def _place(differences: Differences) -> Floats:
    """Return all pairs' differences added into one row a segment, whose distances from other rows they roughly keep."""
    folded = differences.correlations[..., :_FOLDED_LAGS] + differences.correlations[..., _FOLDED_LAGS:]
    # One microphone may simply be louder than another, so a pair's balance never outweighs its correlation.
    balances, most = differences.balances, np.vecdot(folded, folded) + 1e-20
    weights = _BALANCE_WEIGHT * np.sqrt(most / (most + np.vecdot(balances, balances)))
    values = np.concatenate([folded, balances * weights[..., None]], axis=2)  # (segment, pair, column)
    sources, signs = _scrambling(values.shape[1])
    vectors = np.add.reduce(values.reshape(BLOCK_SEGMENTS, -1).take(sources, axis=1) * signs, axis=1)
    lengths = np.sqrt(np.vecdot(vectors, vectors))[:, None]
    return np.concatenate([vectors, lengths], axis=1) / np.maximum(lengths, 1e-20)


@cache
def _scrambling(pairs: int) -> tuple[Integers, Floats]:
    """Return where each column takes each pair's value from, and its sign, so that pairs do not run together."""
    width = PLACE_WIDTH - 1
    rng = np.random.RandomState(0)  # Unlike a Generator's, its numbers are the same in every release of NumPy.
    sources = np.array([pair * width + rng.permutation(width) for pair in range(pairs)])
    return sources, rng.choice(np.array([-1, 1], np.float32), sources.shape)
