"""The variance of one source of noise: under the model, row by row, or cluster by cluster."""

from typing import NamedTuple

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Sampling


class Noise(NamedTuple):
    """One source of sampling error in m estimates. Sources are independent of one another."""

    influence: Floats | None
    """m × n: each row's part of the error. None if the rows say nothing of its size."""
    model_based: Floats | None
    """Its m × m covariance under the model. None if the model says nothing of it."""

    @classmethod
    def of(cls, weights: Floats, residual: Floats, variance: float) -> "Noise":
        """`weights` @ noise, from residuals that stand for noise of that `variance`, as in HC1."""
        total = residual @ residual
        scaled = residual * np.sqrt(len(residual) * variance / total) if total else residual
        return cls(weights * scaled, variance * (weights @ weights.T))

    def mapped(self, matrix: Floats) -> "Noise":
        """The same, in linear combinations of the estimates."""
        return Noise(
            None if self.influence is None else matrix @ self.influence,
            None if self.model_based is None else matrix @ self.model_based @ matrix.T,
        )

    def covariance(self, sampling: Sampling, robust: bool) -> Floats:
        if self.influence is not None and (robust or self.model_based is None):
            return sandwich(self.influence, sampling)
        assert self.model_based is not None
        return self.model_based


def sandwich(influence: Floats, sampling: Sampling) -> Floats:
    sums = cluster_sums(influence, sampling)
    return sums @ sums.T


def cluster_sums(scores: Floats, sampling: Sampling) -> Floats:
    """The scores of each independent unit: a row, a cluster or a matched set."""
    n, sampling = scores.shape[1], sampling.independent
    if sampling.clusters is None:
        return scores
    sums = np.hstack([scores.take(rows.T, 1).sum(1) for rows in sampling.units(n)])
    return sums * np.sqrt(small_sample_factor(n, sampling))


def small_sample_factor(n: int, sampling: Sampling) -> float:
    count = sampling.independent.n_clusters
    return 1.0 if count is None else count / (count - 1) * (n - 1) / n


def degrees_of_freedom(usual: float, sampling: Sampling) -> float:
    """Of a statistic that has the `usual` ones without clusters."""
    count = sampling.n_clusters
    return usual if count is None else min(usual, count - 1)
