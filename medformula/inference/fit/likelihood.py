"""Fits of an outcome that has a likelihood, and the least-squares problem that each amounts to."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Equations
from medformula.equations.families import Local, Reduction
from medformula.equations.regression import RIDGE, SEPARATED, maximise
from medformula.inference.fit.design_effect import design_effect
from medformula.inference.fit.direction import RidgeDirections
from medformula.inference.fit.expected import expected_information
from medformula.inference.fit.least_squares import design_effect_if_needed
from medformula.inference.fit.lenience import lenience
from medformula.inference.fit.penalised import Penalised, dispersion_at, penalised
from medformula.inference.fit.pilot import penalty_level
from medformula.inference.fit.standardise import Standardised
from medformula.inference.fit.working import Direction, Loading, Problem, Working
from medformula.inference.methods import DEBIASED, MAXIMUM_LIKELIHOOD
from medformula.inference.options import Options
from medformula.inference.variance.allowances import bias_variance, unshrinking
from medformula.solvers.columns import Divided, Mapped


def maximum_likelihood(mediators: Standardised, options: Options) -> Working | None:
    """None if the mediators are collinear or separate the outcome."""
    equations, p = mediators.equations, mediators.shape[1]
    base = equations.baseline
    if p >= equations.for_outcome.dof:
        return None
    k, rows = len(base.rows), np.vstack((base.rows, mediators.unweighted.take(np.arange(p))))
    start = np.r_[base.fit.coefficients, np.zeros(p)]
    found = maximise(equations.likelihood, rows, start, lambda share: mediators.report(share / 2))
    if found is None:
        return None
    theta, variances = found.coefficients[k:], found.covariance.diagonal()[k:]
    if not 0 < variances.min() <= variances.max() < SEPARATED**2:
        return None
    reduction = Reduction(found.local)

    def weights_of(combinations: Floats) -> Floats:
        return reduction.scale * reduction.apply(combinations @ rows)

    def direction(loading: Loading, others: Sequence[Loading]) -> Direction:
        weights = weights_of(loading.values @ found.covariance[k:])
        return Direction(weights, weights, loading.values[:, :0])

    contrasts = weights_of(base.to_exposure @ found.covariance[:k])
    return Working(
        MAXIMUM_LIKELIHOOD,
        options,
        replace(_problem(mediators, reduction), contrasts=contrasts, overlap=0.0),
        theta,
        reduction.residual / reduction.scale,
        1 / found.local.mean_square,
        direction,
        int((theta**2 >= 4 * variances).sum()),
        base.to_exposure @ found.coefficients[:k],
        found.coefficients @ rows,
        variances,
        design_effect=design_effect_if_needed(mediators, options),
    )


def debiased(mediators: Standardised, options: Options) -> Working:
    """The penalty factors come from the fit without mediators, and the directions from the last."""
    (n, p), equations = mediators.shape, mediators.equations
    base, sampling = equations.baseline, equations.sampling
    effect = design_effect(mediators)
    # For events, the scores themselves show what weights do to the noise: see `_dispersion`.
    alike = effect * sampling.efficiency if equations.outcome.two_valued else effect
    dof, dispersion = equations.for_outcome.dof / alike, _dispersion(equations, options)
    likelihood = equations.finer_likelihood or equations.likelihood
    predictor = base.fit.coefficients @ base.rows
    local = likelihood(predictor)

    first = _problem(mediators, expected_information(local, predictor, equations))
    room = min(dof, equations.informative_events / alike)
    factors, most_lenient = lenience(RidgeDirections(first, options), first.loadings, room)

    found = penalised(
        likelihood,
        base.rows,
        Divided(mediators.unweighted, factors),
        Penalised(base.fit.coefficients, np.zeros(p), local, dispersion(local)),
        penalty_level(n, p, dof) * np.sqrt(base.fit.local.mean_square),
        dispersion,
    )
    theta = found.theta / factors
    support = np.flatnonzero(theta)
    reached = mediators.unweighted.combine(theta)
    predictor = found.free @ base.rows + reached
    reduction = expected_information(found.local, predictor, equations)
    problem = _problem(mediators, reduction)
    residual = reduction.residual / reduction.scale
    variance = found.dispersion / reduction.scale**2
    directions = RidgeDirections(problem, options)
    regained = unshrinking(reduction.local, reached)
    mediated = regained * float(sampling.weighted(reached).var())
    return Working(
        DEBIASED,
        options,
        problem,
        theta,
        residual,
        variance,
        partial(directions.given, support),
        len(support),
        base.to_exposure @ found.free + problem.contrasts @ residual + problem.overlap @ theta,
        predictor,
        design_effect=effect,
        bias_variance=bias_variance(len(support) * alike, (n, p), variance, mediated),
        unshrinking=regained,
        lenient=most_lenient,
        is_unidentified=cache(partial(directions.cannot_correct, first.loadings[0])),
    )


def _dispersion(equations: Equations, options: Options) -> Callable[[Local], float]:
    """The variance of a score over its information, at any fit.

    For events it is 1, but for weights. It is well below 1 where cases were sampled more often.
    """
    outcome, sampling, base = equations.outcome, equations.sampling, equations.baseline.fit.local
    if options.robust and outcome.family.has_dispersion and not outcome.two_valued:
        return partial(dispersion_at, usual=base.mean_square / sampling.efficiency)
    is_weighted = outcome.two_valued and sampling.has_unequal_weights
    fixed = float(np.mean(base.score**2)) / base.mean_square if is_weighted else 1.0
    return lambda local: fixed


def _problem(mediators: Standardised, reduction: Reduction) -> Problem:
    """Everything is divided by √ι, so that the columns have mean square near 1."""
    base, scale = mediators.equations.baseline, reduction.scale
    axes, singular, basis = np.linalg.svd(reduction.apply(base.rows), full_matrices=False)

    def projected(rows: Floats) -> Floats:
        return (rows - rows @ basis.T @ basis) / scale

    columns = Mapped(
        mediators.unweighted,
        lambda rows: projected(reduction.apply(rows)),
        lambda vector: reduction.adjoint(projected(vector)),
    )
    contrasts = base.to_exposure @ (axes * singular / (singular**2 + RIDGE)) @ basis
    overlap = [mediators.unweighted.correlate(reduction.adjoint(row)) for row in contrasts]
    return Problem(mediators, columns, basis.T, scale * contrasts, np.array(overlap), reduction)
