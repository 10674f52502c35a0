"""The i-vector extractor in its cheap form: two matrix products from features to the PLDA's space.

An i-vector is (I + T' N S^-1 T)^-1 T' S^-1 F. Taking the counts N as the background weights times the number
of frames makes the inverse one fixed matrix over that number, and it folds into T with the PLDA's transform.
What is left is linear, so a window's or a speaker's statistics are the sum of their segments'.
"""

from dataclasses import dataclass

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.models.ivector.ubm import moments, posteriors


@dataclass(frozen=True)
class Extractor:
    alignment: Floats  # (component, moment): log densities, as in `Ubm`.
    projection: Floats  # (component * (feature + 1), dimension): from first-order sums and counts.

    def statistics(self, features: Floats, weights: Floats) -> Floats:
        """Return (segment, width), with the seconds last, for `weights` in seconds, laid out as (segment, frame)."""
        sums = self.sums(features, weights)[0]
        # For a block's two rows, BLAS is quicker taking them one at a time.
        vectors = sums @ self.projection if len(sums) > 2 else (sums[:, None] @ self.projection)[:, 0]
        return np.concatenate([vectors, np.add.reduce(weights, axis=1, keepdims=True)], axis=1)

    def sums(self, features: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Each segment's Baum-Welch statistics; and the moments and posteriors behind them, for training."""
        segments, frames = weights.shape
        powers = moments(features)
        shares = posteriors(self.alignment, powers)
        weighted = powers[:, features.shape[1] :].reshape(segments, frames, -1) * weights[:, :, None]
        sums = shares.reshape(-1, segments, frames).transpose(1, 0, 2) @ weighted
        return sums.reshape(segments, -1), powers, shares
