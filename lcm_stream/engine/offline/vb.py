"""The variational Bayes baseline (Kenny et al., 2010): the LCM's loop, with exact eigenvoice scoring."""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SEGMENT_SECONDS
from lcm_stream.lcm.plda import mean_vectors
from lcm_stream.models.ivector.eigenvoices import Eigenvoices
from lcm_stream.models.ivector.model import IvectorModel

FRAMES_A_SECOND = 6.0  # Neighbouring frames are not independent, so a second counts as this many.


class EigenvoiceScorer:
    def __init__(self, model: IvectorModel) -> None:
        self._ubm = model.ubm
        self._voices = Eigenvoices(model.total_variability, len(model.ubm.weights))

    def statistics(self, features: Floats, weights: Floats) -> Floats:
        """A segment's projected sums, its counts, and its seconds."""
        counts, sums = self._ubm.statistics(features, weights)
        return np.column_stack([sums @ self._voices.matrix, counts, weights.sum(axis=1)])

    def __call__(self, windows: Floats, speakers: Floats) -> Floats:
        """The log likelihood of a segment's frames, expected under each speaker's posterior."""
        rank, evidence = self._voices.rank, FRAMES_A_SECOND * speakers
        means, covariances = self._voices.posterior(evidence[:, rank:-1], evidence[:, :rank])
        moments = (covariances + means[:, :, None] * means[:, None]).reshape(len(means), -1)
        coefficients = np.hstack([means, -0.5 * moments @ self._voices.grams.T])
        return FRAMES_A_SECOND * SEGMENT_SECONDS * mean_vectors(windows) @ coefficients.T
