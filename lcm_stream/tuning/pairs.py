"""Pairs of stretches of speech from within one recording, to judge an embedding by and to calibrate its LLR on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from lcm_stream.base.arrays import Flags, Floats, Integers
from lcm_stream.base.tunable import LIMITS
from lcm_stream.engine.context import Context
from lcm_stream.models.interface.calibration import Calibration

CALIBRATION_SECONDS = (0.6, 1, 1.6, 2.5, 4, 7, 12, 20, 40)
_STRETCHES = 10  # Of each length from each speaker, at the most.
_MOST_PAIRS = 300  # Of each kind from one recording.
_SHRINKAGE = 0.003  # Towards _USUAL. The constants can stand in for each other, and a user may have few pairs.
_USUAL = {"within": 0.8, "context": 2, "drift": 0.1, "between": 0.4, "freedom": 15}
_USUAL |= {"level_drift": 0.03, "noise_drift": 0.03, "timbre_spread": 0.3, "timbre_weight": 3}


class Pairs(NamedTuple):
    is_two_people: Flags
    cosines: Floats
    first_seconds: Floats
    second_seconds: Floats
    changes: Floats  # In level and in noise: (pair, 2).
    timbres: Floats  # Squared distances.
    weights: Floats

    @classmethod
    def joined(cls, parts: Sequence["Pairs"]) -> "Pairs":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def llrs(self, calibration: Calibration) -> Floats:
        seconds = self.first_seconds, self.second_seconds
        return calibration.llr_of_cosines(self.cosines, *seconds, self.changes, self.timbres)


def draw_pairs(
    context: Context, activity: Floats, calibration: Calibration, lengths: Sequence[float], apart: int = 2
) -> Pairs:
    """Return pairs of stretches with these seconds of speech. One person's are at least `apart` segments apart.

    `activity` is the truth, (segment, speaker). The pairs of one person weigh 1 together, as do those of two.
    """
    rng = np.random.default_rng(0)
    stretches = [(who, rows) for length in lengths for who, rows in _stretches(context, activity, length, rng)]
    members = np.zeros((context.length, len(stretches)), np.float32)
    for column, (_, rows) in enumerate(stretches):
        members[rows, column] = 1
    totals, sounds = members.T @ context.statistics, context.sounds(members)
    vectors, seconds = calibration.unit_vectors(totals), totals[:, -1]
    who, begins, ends = np.reshape([(who, rows[0], rows[-1]) for who, rows in stretches], (-1, 3)).T

    parts = []
    for is_two, fits in enumerate([(who[:, None] == who) & (begins[:, None] - ends > apart), who[:, None] > who]):
        a, b = rng.permutation(np.argwhere(fits))[:_MOST_PAIRS].T
        truth, weights = np.full(len(a), bool(is_two)), np.full(len(a), 1 / max(len(a), 1))
        cosines = np.vecdot(vectors[a], vectors[b])
        timbres = calibration.timbre_distances(totals[a], totals[b])
        timbres = np.zeros(len(a)) if timbres is None else timbres
        parts.append(Pairs(truth, cosines, seconds[a], seconds[b], sounds[a] - sounds[b], timbres, weights))
    return Pairs.joined(parts)


def fit_calibration(pairs: Pairs, start: Calibration) -> dict[str, float]:
    """Return the constants whose LLRs have the least cross-entropy, with one person and two equally likely."""
    is_two = pairs.is_two_people
    weights = pairs.weights / np.where(is_two, pairs.weights[is_two].sum(), pairs.weights[~is_two].sum()) / 2
    usual = np.log(list(_USUAL.values()))

    def loss(logs: Floats) -> float:
        calibration = replace(start, **dict(zip(_USUAL, np.exp(logs), strict=True)))
        llrs = pairs.llrs(calibration)
        return float(
            weights @ np.logaddexp(0, np.where(is_two, -llrs, llrs)) + _SHRINKAGE * np.sum((logs - usual) ** 2)
        )

    bounds = np.log(np.maximum([LIMITS["calibration"][name] for name in _USUAL], 1e-4))
    best = minimize(loss, usual, method="L-BFGS-B", bounds=bounds, tol=1e-6).x
    return dict(zip(_USUAL, np.exp(best).tolist(), strict=True))


def _stretches(
    context: Context, activity: Floats, length: float, rng: np.random.Generator
) -> list[tuple[int, Integers]]:
    """Return speakers, each with consecutive rows of those that they have to themselves."""
    found: list[tuple[int, Integers]] = []
    seconds, anyone = context.statistics[:, -1], activity.sum(axis=1)
    for who, own in enumerate(activity.T):
        rows = np.flatnonzero((own > 0.9) & (anyone - own < 0.05) & (seconds > 0.03))
        elapsed = np.cumsum(seconds[rows])
        if len(rows) and elapsed[-1] >= length:
            for start in rng.uniform(0, elapsed[-1] - length, min(_STRETCHES, int(2 * elapsed[-1] / length))):
                first, last = np.searchsorted(elapsed, [start, start + length])
                found.append((who, rows[first : last + 1]))
    return found
