"""Tries constants evenly over their ranges, and chooses them from the middle of the region that does well."""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import optuna
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from lcm_stream.base.arrays import Floats

_GUESSES = 4000  # At which the smoothed loss is looked at.
_TOLERANCE = 0.5  # Of the trials' scatter around it. A guess that is so much worse than the best counts 1/e as much.

Values = dict[str, float]


class Range(NamedTuple):
    low: float
    high: float
    log: bool = False

    def at(self, position: float) -> float:
        """Return the value that lies so far, from 0 to 1, between the ends."""
        if self.log:
            return self.low * math.pow(self.high / self.low, position)
        return self.low + position * (self.high - self.low)


@dataclass(frozen=True)
class Survey:
    ranges: dict[str, Range]
    positions: Floats  # (trial, constant)
    losses: Floats  # (trial, group of recordings)

    def choose(self, weights: Floats) -> Values:
        """Return the constants for groups with these weights.

        The best trial is mostly a lucky one, so a smooth surface is fitted through all of them. The choice is the
        centre of the region that cannot be told from its lowest point.
        """
        losses, size = self.losses @ weights, len(self.ranges)
        # Very bad trials would bend the surface where it matters.
        excess = losses - losses.min()
        losses = np.log1p(excess / (np.median(excess) + 1e-12))
        kernel = ConstantKernel() * RBF(np.ones(size), (0.4, 10)) + WhiteKernel(0.1, (0.02, 1))
        with warnings.catch_warnings(action="ignore"):  # A constant that has no effect reaches a bound.
            surface = GaussianProcessRegressor(kernel, normalize_y=True).fit(self.positions, losses)
        guesses = np.random.default_rng(0).random((_GUESSES, size))
        smoothed, scatter = surface.predict(guesses), surface.kernel_.k2.noise_level**0.5 * losses.std()
        shares = np.exp((smoothed.min() - smoothed) / (_TOLERANCE * scatter + 1e-12))
        return _values(self.ranges, shares @ guesses / shares.sum())


def survey(ranges: dict[str, Range], losses_of: Callable[[list[Values]], Iterable[Floats]], trials: int) -> Survey:
    """Run the trials. They are a Sobol sequence, which no result steers, so a group can be left out afterwards."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore"):  # Optuna calls this sampler experimental.
        first = optuna.samplers.RandomSampler(seed=0)
        study = optuna.create_study(
            sampler=optuna.samplers.QMCSampler(scramble=True, seed=0, independent_sampler=first)
        )
        positions = []
        for _ in range(trials):
            trial = study.ask()
            positions.append([trial.suggest_float(name, 0, 1) for name in ranges])
            study.tell(trial, 0.0)
    losses = list(losses_of([_values(ranges, position) for position in positions]))
    return Survey(ranges, np.array(positions), np.array(losses))


def _values(ranges: dict[str, Range], position: Iterable[float]) -> Values:
    return {name: span.at(float(place)) for (name, span), place in zip(ranges.items(), position, strict=True)}
