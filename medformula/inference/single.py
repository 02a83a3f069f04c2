"""Tests of single mediators' θ for a continuous outcome."""

import numpy as np

from medformula.common.arrays import Floats, Ints, Progress, chunks
from medformula.equations import Equations
from medformula.inference.covariance import fitted_basis
from medformula.inference.design_effect import design_effect
from medformula.inference.double_selection import Noise, double_selection
from medformula.inference.methods.debiased import debiased
from medformula.inference.methods.ols import least_squares
from medformula.inference.methods.traits import Method
from medformula.inference.options import Options
from medformula.inference.sandwich import Errors
from medformula.inference.standardise import Standardised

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
    (n, p), regression = columns.shape, equations.for_outcome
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
        residual = fit.residual * np.sqrt(n / (regression.dof - p))
        if count := errors.sampling.n_clusters:
            # Mediators that differ mainly between clusters use up the clusters, not the rows.
            used = errors.between(n, fitted_basis(fit, columns, regression))
            # A sandwich for a normal regressor has a third of the degrees of freedom that remain.
            dof = max(min(dof, count * (1 - used.mean()) / 3), 1)
            residual = fit.residual / np.sqrt(np.clip(1 - used, 0.1, (regression.dof - p) / n))
        for chunk in chunks(len(wanted), n, 1 << 22):
            scores = errors.pooled(fit.factor.inverse[wanted[chunk]] @ fit.factor.rows * residual)
            # A sandwich collapses for a mediator that few rows carry, so it may only widen.
            variances[chunk] = np.maximum(variances[chunk], np.einsum("ij,ij->i", scores, scores))
            progress(min(chunk.stop / len(wanted), 1.0))
    return fit.coefficients[wanted], np.sqrt(variances), dof
