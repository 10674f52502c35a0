"""The total-variability model in its exact form, which training and variational Bayes use."""

import numpy as np

from lcm_stream.base.arrays import Floats


class Eigenvoices:
    def __init__(self, matrix: Floats, components: int) -> None:
        """`matrix` is T, divided by the background's standard deviations: (component * feature, rank)."""
        self.matrix, self.rank = matrix, matrix.shape[1]
        blocks = matrix.reshape(components, -1, self.rank)
        self.grams = (blocks.transpose(0, 2, 1) @ blocks).reshape(components, -1)

    def posterior(self, counts: Floats, projected: Floats) -> tuple[Floats, Floats]:
        """The i-vectors and their covariances, for rows of counts N and of projected sums T' S^-1 F."""
        precisions = (counts @ self.grams).reshape(-1, self.rank, self.rank) + np.eye(self.rank, dtype=np.float32)
        covariances = np.linalg.inv(precisions)
        return (covariances @ projected[:, :, None])[:, :, 0], covariances
