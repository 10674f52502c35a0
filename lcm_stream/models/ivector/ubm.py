"""The universal background model: a mixture of diagonal Gaussians."""

import numpy as np

from lcm_stream.base.arrays import Floats

_NEGLIGIBLE = -20.0  # Log posteriors are held above this, since denormal numbers are slow.


def moments(features: Floats) -> Floats:
    """Return each frame's (x squared, x, 1). A log density is linear in those, so a batch takes one matrix product."""
    width = features.shape[1]
    powers = np.empty((len(features), 2 * width + 1), np.float32)
    np.multiply(features, features, out=powers[:, :width])
    powers[:, width:-1], powers[:, -1] = features, 1
    return powers


def posteriors(densities: Floats, powers: Floats) -> Floats:
    """Each component's share of each frame, (component, frame): the paper's gamma."""
    shares = densities @ powers.T
    shares -= np.maximum.reduce(shares)
    np.exp(np.maximum(shares, _NEGLIGIBLE, out=shares), out=shares)
    shares /= np.add.reduce(shares, axis=0)
    return shares


class Ubm:
    def __init__(self, weights: Floats, means: Floats, variances: Floats) -> None:
        self.weights, self.means, self.variances = (x.astype(np.float32) for x in (weights, means, variances))
        constant = np.log(weights) - 0.5 * (np.log(variances) + means**2 / variances).sum(axis=1)
        self.densities = np.column_stack([-0.5 / variances, means / variances, constant]).astype(np.float32)

    def statistics(self, features: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Baum-Welch statistics for `weights` laid out as (group, frame in the group).

        Returns counts N, (group, component), and first-order sums F, centred and divided by the components'
        standard deviations, (group, component * feature).
        """
        groups, length = weights.shape
        shares = posteriors(self.densities, moments(features)) * weights.ravel()
        shares = shares.reshape(-1, groups, length).transpose(1, 0, 2)
        counts = shares.sum(axis=2)
        sums = shares @ features.reshape(groups, length, -1) - counts[:, :, None] * self.means
        return counts, (sums / np.sqrt(self.variances)).reshape(groups, -1)
