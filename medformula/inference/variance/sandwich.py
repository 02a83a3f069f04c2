"""The variance of one source of noise: under the model, row by row, or cluster by cluster."""

from typing import NamedTuple

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Sampling
from medformula.equations.regression import Regression


class Noise(NamedTuple):
    """One source of sampling error in m estimates. Sources are independent of one another."""

    influence: Floats
    """m × n: each row's part of the error."""
    model_based: Floats
    """Its m × m covariance under the model."""
    robust: bool | None = None
    """Which of the two to go by, if only one is known."""

    @classmethod
    def of(cls, weights: Floats, residual: Floats, variance: float, fit: Regression) -> "Noise":
        """`weights` @ noise, from residuals that stand for noise of that `variance`, as in HC1."""
        total, wanted = residual @ residual, len(residual) * variance * fit.nesting_factor
        scaled = residual * np.sqrt(wanted / total) if total else residual
        return cls(weights * scaled, variance * (weights @ weights.T))

    @classmethod
    def assumed(cls, root: Floats) -> "Noise":
        """One that no row shows, from a root of its covariance."""
        return cls(np.zeros((len(root), 1)), root @ root.T, robust=False)

    @classmethod
    def observed(cls, influence: Floats) -> "Noise":
        """One that no model describes."""
        return cls(influence, influence @ influence.T, robust=True)

    def mapped(self, matrix: Floats) -> "Noise":
        """The same, in linear combinations of the estimates."""
        return Noise(matrix @ self.influence, matrix @ self.model_based @ matrix.T, self.robust)

    def covariance(self, sampling: Sampling, robust: bool) -> Floats:
        is_robust = robust if self.robust is None else self.robust
        return sandwich(self.influence, sampling) if is_robust else self.model_based


def sandwich(influence: Floats, sampling: Sampling) -> Floats:
    sums = cluster_sums(influence, sampling)
    return sums @ sums.T


def cluster_sums(scores: Floats, sampling: Sampling) -> Floats:
    """The scores of each independent unit: a row, a cluster or a matched set."""
    n, sampling = scores.shape[1], sampling.independent
    if sampling.clusters is None:
        return scores
    sums = np.hstack([scores.take(rows.T, 1).sum(1) for rows in sampling.units(n)])
    return within_strata(sums, sampling) * np.sqrt(small_sample_factor(n, sampling))


def within_strata(sums: Floats, sampling: Sampling) -> Floats:
    """A survey's units vary about their stratum's mean, and one without rows has a sum of zero."""
    if sampling.survey is None or sampling.clusters is None:
        return sums
    every, units = np.zeros((len(sums), len(sampling.survey))), sampling.units(0)
    every[:, np.concatenate([sampling.clusters[rows[:, 0]] for rows in units])] = sums
    for strata in sampling.survey_units:
        own, size = every[:, strata], strata.shape[1]
        every[:, strata] = (own - own.mean(axis=2, keepdims=True)) * np.sqrt(size / (size - 1))
    return every


def small_sample_factor(n: int, sampling: Sampling) -> float:
    """A survey has the clusters' part of it in each stratum."""
    if (count := sampling.independent.n_clusters) is None:
        return 1.0
    return (n - 1) / n if sampling.survey is not None else count / (count - 1) * (n - 1) / n


def degrees_of_freedom(usual: float, sampling: Sampling) -> float:
    """Of a statistic that has the `usual` ones without clusters."""
    return min(usual, sampling.dof)
