"""The test of one mediator's θ among many, by double selection."""

import numpy as np

from medformula.common.arrays import Floats, Ints, Progress, chunks
from medformula.inference import tuning
from medformula.inference.fit.working import Working
from medformula.inference.variance.leverage import inflated, of_cluster_means
from medformula.inference.variance.sandwich import cluster_sums, degrees_of_freedom
from medformula.solvers.columns import COLLINEAR
from medformula.solvers.factor import orthonormal
from medformula.solvers.nodewise import Nodewise


def double_selection(
    fit: Working, wanted: Ints, progress: Progress
) -> tuple[Floats, Floats, float]:
    """θ̂ and its standard error for the `wanted` columns, and the degrees of freedom.

    A column's residual from a lasso on the others is its instrument, once the pilot's support,
    less the column itself, is taken out of that and of the response.
    """
    columns, local, sampling = fit.problem.columns, fit.problem.local, fit.equations.sampling
    (n, p), support = columns.shape, np.flatnonzero(fit.coefficients)
    response, chosen = columns.combine(fit.coefficients) + fit.residual, columns.take(support)
    whitening, basis = orthonormal(chosen)
    duals = whitening.T @ basis
    # Taking a column out of the support frees the one direction that the others do not span.
    alone = np.vecdot(duals, chosen) > 1 - COLLINEAR
    freed = dict(zip(support[alone].tolist(), duals[alone], strict=True))
    residual = response - response @ basis.T @ basis
    leverage = local.leverage(fit.problem.basis) if local else fit.equations.for_outcome.leverage
    leverage = leverage + np.einsum("ij,ij->j", basis, basis)
    if sampling.independent.n_clusters:
        between = of_cluster_means(n, basis.T.__getitem__, sampling.independent)
        leverage = np.maximum(leverage, between)
    effect = 1.0 if local else fit.design_effect
    estimates, errors = np.zeros((2, len(wanted)))
    nodewise = Nodewise(columns, np.sqrt(2 * np.log(max(p, 2)) * effect / n))
    for chunk in chunks(len(wanted), max(n, min(p, 8192)), 1 << 21):
        own, instruments = columns.take(wanted[chunk]), nodewise.residuals(wanted[chunk])
        rest = instruments - instruments @ basis.T @ basis
        residuals = np.tile(residual, (len(rest), 1))
        for at, position in enumerate(wanted[chunk].tolist()):
            if (dual := freed.get(position)) is not None:
                rest[at] += dual * (dual @ instruments[at]) / (dual @ dual)
                residuals[at] += dual * (dual @ response) / (dual @ dual)
        overlap, length = np.vecdot(rest, own), np.vecdot(rest, rest)
        seen = (length > COLLINEAR**2 * n) & (overlap > COLLINEAR * length)
        scores = np.vecdot(rest, residuals)
        residuals -= rest * (scores / np.where(seen, length, np.inf))[:, None]
        spread = np.sqrt(_variances(fit, rest, residuals, leverage, len(basis) + 1))
        estimates[chunk] = scores / np.where(seen, overlap, np.inf)
        errors[chunk] = np.where(seen, spread / np.where(seen, overlap, 1.0), np.inf)
        progress(min(chunk.stop / len(wanted), 1.0))
    dof = fit.equations.for_outcome.dof / effect - len(basis) - 1
    if effect > 1:  # with few independent units, the sandwich decides
        dof *= tuning.SANDWICH_DOF
    return estimates, errors, degrees_of_freedom(max(dof, 2), sampling.independent)


def _variances(
    fit: Working, weights: Floats, residuals: Floats, leverage: Floats, fitted: int
) -> Floats:
    """Of each row of `weights` times the noise, for which that row of `residuals` stands."""
    equations, local = fit.equations, fit.problem.local
    pooled = np.vecdot(residuals, residuals) / max(equations.for_outcome.dof - fitted, 1)
    are_alike = not local and fit.design_effect > 1
    least, most = fit.noise_variance * (1 if are_alike else tuning.LEAST_NOISE), np.inf
    if local:
        least = 1 / local.mean_square
        most = np.inf if equations.outcome.family.has_dispersion else tuning.MOST_NOISE * least
    variances = np.clip(pooled, least, most) * np.vecdot(weights, weights)
    if not fit.options.robust:
        return variances
    scores = fit.scores(weights) if local else weights * residuals
    if are_alike:  # a refit takes up much of the noise of a few independent units
        scores *= np.sqrt(np.maximum(least / pooled, 1))[:, None]
    sums = cluster_sums(inflated(scores, leverage, 0.5), equations.sampling)
    # A sandwich collapses for a mediator that few rows carry, so it may only widen.
    return np.maximum(variances, np.vecdot(sums, sums) * equations.for_outcome.nesting_factor)
