"""A likelihood near one fit, as a problem of least squares."""

import numpy as np

from medformula.common.arrays import Floats, by_rows, inverse
from medformula.equations.families.base import Local


class Reduction:
    """A linear map R and a residual r: (RX)'r is the score, and (RX)'RX is near the information.

    R takes from each row its stratum's weighted mean, and multiplies by the root of its weight.
    The methods that need the information take it from the likelihood, so they are exact.
    """

    spread: Floats | None = None
    """The standard deviation of each entry of r, where that is known better than r shows it."""

    def __init__(self, local: Local, weights: Floats | None = None) -> None:
        """By default, each row has its weight in the likelihood."""
        self.local = local
        self.weights = local.curvature if weights is None else weights
        self.roots = np.sqrt(self.weights)
        self._inverse_roots = inverse(self.roots)
        self.residual = local.score * self._inverse_roots
        self._shares = self.weights * inverse(self.stratum_sums(self.weights))

    @property
    def scale(self) -> float:
        """√ι. Divided by it, the columns of RX have a mean square near 1."""
        return self.local.mean_square**0.5

    @property
    def working_weights(self) -> Floats:
        """The diagonal of R'R."""
        return self.weights * (1 - self._shares)

    def stratum_sums(self, values: Floats) -> Floats:
        """For each row, the sum over its stratum; zero if it is in none."""
        strata = self.local.strata
        if not strata:
            return np.zeros(1)
        if strata[0].shape == (1, values.shape[-1]):
            return values.sum(axis=-1, keepdims=True)
        sums = np.zeros(values.shape)
        for rows in strata:
            sums[..., rows] = values[..., rows].sum(axis=-1, keepdims=True)
        return sums

    def apply(self, rows: Floats) -> Floats:
        """Rx."""
        if not self.local.strata:
            return self.roots * rows

        def mapped(some: Floats) -> Floats:
            return self.roots * (some - self.stratum_sums(some * self._shares))

        return by_rows(mapped, rows, len(self.roots))

    def adjoint(self, vector: Floats) -> Floats:
        """R'v."""
        scaled = self.roots * vector
        return scaled - self._shares * self.stratum_sums(scaled)

    def undo(self, mapped: Floats) -> Floats:
        """An x for which Rx is `mapped`."""
        return mapped * self._inverse_roots

    def responding(self, weights: Floats) -> Floats:
        """How `weights` @ r falls as Rη rises. It is `weights` itself if R'R is the information."""
        return self.undo(self.local.times_information(self.undo(weights)))

    def variance(self, weights: Floats) -> Floats:
        """The covariance of `weights` @ r under the model."""
        return self.local.information(self.undo(weights))

    def rescaled(self, weights: Floats) -> Floats:
        """Each row of `weights`, with that variance for its sum of squares."""
        variances = np.maximum(np.vecdot(self.responding(weights), weights), 0)
        return weights * np.sqrt(variances * inverse(np.vecdot(weights, weights)))[:, None]

    def row_scores(self, weights: Floats) -> Floats:
        """Each subject's own part of `weights` @ r."""
        return self.local.score_residuals(self.undo(weights))

    def leverage(self, basis: Floats) -> Floats:
        """Each subject's, from an orthonormal basis (n × k) of all that was fitted."""
        return self.local.leverage(basis)
