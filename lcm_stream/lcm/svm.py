"""A linear SVM for each speaker's vector against all the others', solved together."""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.lcm.plda import mean_vectors

RIDGE = 0.01  # A squared-hinge soft margin, so that two equal vectors still have a solution.


def train_svms(vectors: Floats) -> tuple[Floats, Floats]:
    """Weights, (speaker, dimension), and biases.

    Support vectors lie exactly on the margin, which is a linear system; the set of them is found by pivoting.
    """
    count = len(vectors)
    identity = np.eye(count)
    signs = 2 * identity - 1
    kernel = vectors.astype(np.float64) @ vectors.T + RIDGE * identity
    support = np.ones((count, count), bool)
    systems, targets = np.zeros((count, count + 1, count + 1)), np.zeros((count, count + 1, 1))
    for attempt in range(20 * count):
        systems[:, :count, :count] = np.where(support[:, :, None], kernel, identity)
        systems[:, :count, count] = systems[:, count, :count] = support
        targets[:, :count, 0] = signs * support
        solution = np.linalg.solve(systems, targets)[:, :, 0]
        duals, biases = solution[:, :count], solution[:, count]
        wrong = np.where(support, duals * signs < -1e-9, (duals @ kernel + biases[:, None]) * signs < 1 - 1e-9)
        if not wrong.any():
            break
        # Changing all at once is quick but can cycle; one at a time cannot.
        support ^= wrong if attempt < 5 else wrong & (wrong.cumsum(axis=1) == 1)
    return duals @ vectors, biases


def svm_scores(windows: Floats, speakers: Floats) -> Floats:
    """Return each window's score under each speaker's SVM, (segment, speaker)."""
    weights, biases = train_svms(mean_vectors(speakers))
    return mean_vectors(windows) @ weights.T + biases
