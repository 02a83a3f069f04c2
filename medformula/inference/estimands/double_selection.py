"""The test of one mediator's θ among many, by double selection."""

import numpy as np

from medformula.common.arrays import Floats, Ints, Progress, chunks
from medformula.inference import tuning
from medformula.inference.prepare import FromDisk
from medformula.inference.variance.leverage import of_cluster_means
from medformula.inference.variance.parts import inflated
from medformula.inference.working import Working
from medformula.solvers.columns import COLLINEAR, orthonormal
from medformula.solvers.nodewise import Nodewise


def double_selection(
    fit: Working, wanted: Ints, progress: Progress
) -> tuple[Floats, Floats, float]:
    """θ̂ and its standard error for the `wanted` columns, and the degrees of freedom.

    A column's residual from a lasso on the others is its instrument, once the pilot's support,
    less the column itself, is taken out of that and of the response.
    """
    columns, reduction = fit.problem.columns, fit.problem.reduction
    sampling = fit.equations.sampling
    n, p = columns.shape
    support = np.flatnonzero(fit.coefficients)
    response = columns.combine(fit.coefficients) + fit.residual
    chosen = columns.take(support)
    whitening, basis = orthonormal(chosen)
    duals = whitening.T @ basis
    # Taking a column out of the support frees the one direction that the others do not span.
    alone = np.vecdot(duals, chosen) > 1 - COLLINEAR
    freed = dict(zip(support[alone].tolist(), duals[alone], strict=True))
    residual = response - response @ basis.T @ basis
    leverage = _leverage(fit, basis)
    effect = 1.0 if reduction else fit.design_effect
    estimates, errors = np.zeros((2, len(wanted)))
    penalty = np.sqrt(2 * np.log(max(p, 2)) * effect / n)
    nodewise = Nodewise(columns, penalty, isinstance(fit.mediators, FromDisk))
    # Each chunk's products with all the columns are held at once.
    for chunk in chunks(len(wanted), max(n, min(p, 8192), p // 8), 1 << 21):
        own = nodewise.take(wanted[chunk])
        instruments = nodewise.residuals(wanted[chunk])
        rest: Floats = instruments - instruments @ basis.T @ basis
        residuals = np.tile(residual, (len(rest), 1))
        for at, position in enumerate(wanted[chunk].tolist()):
            if (dual := freed.get(position)) is not None:
                rest[at] += dual * (dual @ instruments[at]) / (dual @ dual)
                residuals[at] += dual * (dual @ response) / (dual @ dual)
        slopes = np.vecdot(rest, residuals) / np.maximum(np.vecdot(rest, rest), COLLINEAR**2 * n)
        residuals -= rest * slopes[:, None]
        responding = rest
        if reduction:
            rest = fit.through_fit(rest)
            responding = reduction.responding(rest)
        overlap, length = np.vecdot(responding, own), np.vecdot(responding, rest)
        seen = (length > COLLINEAR**2 * n) & (overlap > COLLINEAR * length)
        overlap[~seen] = 1.0
        variances = _variances(fit, rest, np.abs(length), residuals, leverage, len(basis) + 1)
        steps = rest @ fit.residual / overlap
        estimates[chunk] = np.where(seen, fit.coefficients[wanted[chunk]] + steps, 0.0)
        errors[chunk] = np.where(seen, np.sqrt(variances) / overlap, np.inf)
        progress(min(chunk.stop / len(wanted), 1.0))
    dof = fit.equations.for_outcome.dof / effect - len(basis) - 1
    if effect > 1:  # with few independent units, the sandwich decides
        dof *= tuning.SANDWICH_DOF
    return estimates, errors, min(max(dof, 2), sampling.independent.dof)


def _leverage(fit: Working, basis: Floats) -> Floats:
    """Each row's on H and on the support, of which this is a `basis`; or its cluster's."""
    reduction, sampling = fit.problem.reduction, fit.equations.sampling.independent
    on_h = (
        reduction.leverage(fit.problem.basis) if reduction else fit.equations.for_outcome.leverage
    )
    leverage = on_h + np.einsum("ij,ij->j", basis, basis)
    if not sampling.n_clusters:
        return leverage
    return np.maximum(leverage, of_cluster_means(len(leverage), basis.T.__getitem__, sampling))


def _variances(
    fit: Working, weights: Floats, lengths: Floats, residuals: Floats, leverage: Floats, fitted: int
) -> Floats:
    """Of each row of `weights` times the noise, for which that row of `residuals` stands.

    `lengths` are those variances for a noise of variance 1.
    """
    equations, reduction = fit.equations, fit.problem.reduction
    pooled = np.vecdot(residuals, residuals) / max(equations.for_outcome.dof - fitted, 1)
    is_clustered = not reduction and fit.design_effect > 1
    least = fit.noise_variance * (1 if is_clustered else tuning.LEAST_NOISE)
    if reduction:
        least = 1 / reduction.scale**2
    is_fixed = reduction and equations.outcome.two_valued
    variances = lengths * (least if is_fixed else np.maximum(pooled, least))
    if not fit.options.robust:
        return variances
    scores = fit.scores(weights) if reduction else weights * residuals
    if is_clustered:  # a refit takes up much of the noise of a few independent units
        scores *= np.sqrt(np.maximum(least / pooled, 1))[:, None]
    sums = equations.sampling.cluster_sums(inflated(scores, leverage, 0.5))
    # A sandwich collapses for a mediator that few rows carry, so it may only widen.
    return np.maximum(variances, np.vecdot(sums, sums) * equations.for_outcome.nesting_factor)
