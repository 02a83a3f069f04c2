"""The variance of a linear form in the noise: pooled, row by row, or cluster by cluster."""

from dataclasses import dataclass

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Sampling

_INTERPOLATED = 1e-6  # with a leverage this near 1, a residual says nothing of its noise


@dataclass(frozen=True)
class Errors:
    """The kind of standard error."""

    robust: bool
    sampling: Sampling

    def of(self, forms: Floats, residual: Floats, variance: float) -> Floats:
        """The covariance of `forms` @ noise, from residuals that stand for noise of `variance`.

        The robust form has the small-sample factors of HC1.
        """
        if not self.robust:
            return variance * (forms @ forms.T)
        n, total = len(residual), residual @ residual
        scaled = residual * np.sqrt(n * variance / total) if total else residual
        scores = self.pooled(forms * scaled)
        return scores @ scores.T

    def leveraged(
        self, forms: Floats, residual: Floats, variance: float, basis: Floats, power: float
    ) -> Floats:
        """The same, with residuals divided by a `power` of 1 − leverage: ½ is HC2, and 1 is HC3.

        `basis` (n × k) is an orthonormal basis of all that was fitted. When k is not small beside
        n, ordinary residuals mix the variances of different rows, and HC1 is too small.
        """
        covariance = np.zeros((len(forms), len(forms)))
        for rows in self.sampling.units(len(residual)):
            axes, lengths, _ = np.linalg.svd(basis[rows], full_matrices=False)
            free = 1 - lengths**2
            seen = free > _INTERPOLATED
            along = np.einsum("fgm,gmk->fgk", forms[:, rows], axes)
            parts = np.einsum("gm,gmk->gk", residual[rows], axes)
            boost = np.where(seen, np.maximum(free, _INTERPOLATED) ** -power, 0.0) - 1
            scores = (forms[:, rows] * residual[rows]).sum(axis=2) + (along * parts * boost).sum(2)
            covariance += scores @ scores.T + variance * along[:, ~seen] @ along[:, ~seen].T
        return covariance

    def pooled(self, scores: Floats) -> Floats:
        """Sum the rows' scores within clusters."""
        if (count := self.sampling.n_clusters) is None:
            return scores
        n = scores.shape[1]
        sums = np.hstack([scores[:, rows].sum(axis=2) for rows in self.sampling.units(n)])
        return sums * np.sqrt(count / (count - 1) * (n - 1) / n)

    def dof(self, usual: float) -> float:
        """The degrees of freedom of a statistic that has `usual` ones without clusters."""
        count = self.sampling.n_clusters
        return usual if count is None else min(usual, count - 1)
