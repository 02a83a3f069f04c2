"""Tests of single mediators' θ for a continuous outcome."""

from collections.abc import Iterator

import numpy as np

from medformula.common.arrays import Floats, Ints, Progress
from medformula.equations import Equations
from medformula.equations.regression import Regression
from medformula.inference.design_effect import design_effect
from medformula.inference.double_selection import Noise, double_selection
from medformula.inference.methods.debiased import debiased
from medformula.inference.methods.ols import least_squares
from medformula.inference.methods.traits import Method
from medformula.inference.options import Options
from medformula.inference.sandwich import Errors
from medformula.inference.standardise import Standardised
from medformula.solvers.factor import Factor

_KEPT = 0.85  # a refit takes up noise, so at least this share of the pilot's variance stands


def linear_thetas(
    columns: Standardised,
    equations: Equations,
    method: Method,
    robust: bool,
    wanted: Ints,
    progress: Progress,
) -> tuple[Floats, Floats, float]:
    """θ̂ and its standard error, both standardised, and the degrees of freedom."""
    p, regression = columns.shape[1], equations.for_outcome
    errors = Errors(robust, equations.sampling)
    fit = None if method.penalised else least_squares(columns, equations)
    if fit is None or fit.factor is None:
        # Tests in the far tail suffer from a design effect that does the block's test no harm.
        columns.design_effect = design_effect(columns, equations, 1.2) / errors.sampling.efficiency
        pilot, effect = debiased(columns, equations, Options()), columns.design_effect
        support, least = (
            np.flatnonzero(pilot.coefficients),
            pilot.noise_variance * (1 if effect > 1 else _KEPT),
        )
        noise = Noise(errors, regression.dof, regression.leverage, least, design_effect=effect)
        return double_selection(columns, equations.response, support, wanted, noise, progress)
    variances = fit.noise_variance * fit.factor.variances[wanted]
    dof = errors.dof(regression.dof - p)
    if robust:
        sandwich, used = _sandwich(columns, fit.factor, fit.residual, regression, errors)
        # A sandwich collapses for a mediator that few rows carry, so it may only widen.
        variances = np.maximum(variances, sandwich[wanted])
        if count := errors.sampling.n_clusters:
            # For a normal regressor it has a third of the degrees of freedom that remain.
            dof = max(min(dof, count * (1 - used) / 3), 1)
    return fit.coefficients[wanted], np.sqrt(variances), dof


def _sandwich(
    columns: Standardised, factor: Factor, residual: Floats, regression: Regression, errors: Errors
) -> tuple[Floats, float]:
    """Each coefficient's robust variance, and the mean leverage of a cluster's mean.

    Mediators that differ mainly between clusters use up the clusters, and not the rows.
    """
    (n, p), count = columns.shape, errors.sampling.n_clusters
    free, used = (regression.dof - p) / n, 0.0

    def scores() -> Iterator[Floats]:
        nonlocal used
        for rows, block in errors.blocks(n, lambda rows: columns.subjects(rows).T):
            own = residual[rows] / np.sqrt(free)
            if count:
                sums = factor.whitened(block.sum(axis=1)), regression.basis[rows].sum(axis=1)
                between = sum(np.einsum("gk,gk->g", each, each) for each in sums) / rows.shape[1]
                used += float(np.sum(between)) * rows.shape[1] / n
                own = residual[rows] / np.sqrt(np.clip(1 - between, 0.1, free))[:, None]
            yield block[:, 0] * own if rows.shape[1] == 1 else np.einsum("gm,gmk->gk", own, block)

    variances = factor.sandwiched(scores())
    return variances * (count / (count - 1) * (n - 1) / n if count else 1), used
