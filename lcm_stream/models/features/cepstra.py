"""PLP cepstra and their deltas, the same whether computed block by block or all at once."""

from dataclasses import dataclass

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_FRAMES
from lcm_stream.models.features.plp import Plp

DELTA_REACH = 2  # Rows on each side; features lag the spectra by this many.


@dataclass(frozen=True)
class FeatureShape:
    stride: int  # Frames from one row of features to the next: 1 or 2.
    bands: int
    order: int
    deltas: int  # Of the log energy, and then of the lowest cepstra.
    energy: bool  # The log energy itself, below the loudest of the last half second.

    @property
    def width(self) -> int:
        return self.order + self.deltas + self.energy


class Features:
    def __init__(self, shape: FeatureShape) -> None:
        self.shape = shape
        self.statics = Plp(shape.bands, shape.order)  # From spectra to each frame's log energy, and then its cepstra.

    def with_deltas(self, statics: Floats) -> Floats:
        """A row for each of `statics` but the first and last DELTA_REACH."""
        low = statics[:, : self.shape.deltas]
        deltas = 0.2 * (low[4:] - low[:-4]) + 0.1 * (low[3:-1] - low[1:-3])
        parts = [statics[2:-2, 1:], deltas]
        if self.shape.energy:
            energy = statics[2:-2, :1]
            halves = np.array_split(energy, max(1, len(energy) * self.shape.stride // BLOCK_FRAMES))
            parts.append(np.concatenate([half - half.max(initial=-np.inf) for half in halves]))
        return np.concatenate(parts, axis=1)

    def whole(self, spectra: Floats) -> Floats:
        return self.with_deltas(np.pad(self.statics(spectra), ((DELTA_REACH, DELTA_REACH), (0, 0)), "edge"))
