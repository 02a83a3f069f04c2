"""Fits of an outcome that has a likelihood, and the least-squares problem that each amounts to."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations.baseline import RIDGE, SEPARATED, maximise
from medformula.equations.families import Local
from medformula.inference import tuning
from medformula.inference.fit.debiased import Lenience
from medformula.inference.fit.design_effect import design_effect
from medformula.inference.fit.direction import RidgeDirections
from medformula.inference.fit.least_squares import design_effect_if_needed
from medformula.inference.fit.penalised import Penalised, dispersion_at, penalised
from medformula.inference.fit.pilot import penalty_level
from medformula.inference.fit.standardise import Standardised
from medformula.inference.fit.working import Direction, Loading, Problem, Working
from medformula.inference.methods import DEBIASED, MAXIMUM_LIKELIHOOD
from medformula.inference.options import Options
from medformula.inference.variance.allowances import bias_variance, unshrinking
from medformula.solvers.columns import Divided, Mapped, Projected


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
    local, scale = found.local, np.sqrt(found.local.mean_square)

    def weights_of(combinations: Floats) -> Floats:
        return scale * local.apply(combinations @ rows)

    def direction(loading: Loading, others: Sequence[Loading]) -> Direction:
        weights = weights_of(loading.values @ found.covariance[k:])
        return Direction(weights, weights, loading.values[:, :0])

    contrasts = weights_of(base.to_exposure @ found.covariance[:k])
    return Working(
        MAXIMUM_LIKELIHOOD,
        options,
        replace(_problem(mediators, local), contrasts=contrasts, overlap=0.0),
        theta,
        local.residual / scale,
        1 / local.mean_square,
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
    base, outcome, effect = equations.baseline, equations.outcome, design_effect(mediators)
    usual = 1.0
    if outcome.two_valued and equations.sampling.weights is not None and tuning.X.get("disp"):
        usual = float(np.mean(base.fit.local.score**2)) / base.fit.local.mean_square
        effect *= equations.sampling.efficiency
    fixed = usual
    dof = equations.for_outcome.dof / effect
    likelihood = equations.finer_likelihood or equations.likelihood
    local = likelihood(base.fit.coefficients @ base.rows)
    first = _problem(mediators, local.steadied() if tuning.X["steady"] else local)
    if outcome.family.has_risk_sets and tuning.X["leak"]:
        first = replace(first, overlap=0.0)
    room = min(dof, tuning.X.get("room", 1) * equations.informative_events / effect)
    lenience = Lenience(first, RidgeDirections(first, options), options, dof, room)
    is_dispersed = options.robust and outcome.family.has_dispersion and not outcome.two_valued

    def dispersion(local: Local) -> float:
        usual = base.fit.local.mean_square / equations.sampling.efficiency
        return dispersion_at(local, usual) if is_dispersed else fixed

    found = penalised(
        likelihood,
        base.rows,
        Divided(mediators.unweighted, lenience.factors),
        Penalised(base.fit.coefficients, np.zeros(p), local, dispersion(local)),
        penalty_level(n, p, dof) * np.sqrt(base.fit.local.mean_square),
        dispersion,
    )
    theta, local = found.theta / lenience.factors, found.local
    if tuning.X["steady"]:
        local = local.steadied()
    problem, support = _problem(mediators, local), np.flatnonzero(theta)
    if outcome.family.has_risk_sets and tuning.X["leak"]:
        problem = replace(problem, overlap=problem.overlap * (theta != 0))
    residual, variance = (
        local.residual / np.sqrt(local.mean_square),
        found.dispersion / local.mean_square,
    )
    reached = mediators.unweighted.combine(theta)
    mediated = unshrinking(local, reached) * float(equations.sampling.weighted(reached).var())
    return Working(
        DEBIASED,
        options,
        problem,
        theta,
        residual,
        variance,
        partial(RidgeDirections(problem, options).given, support),
        len(support),
        base.to_exposure @ found.free + problem.contrasts @ residual + problem.overlap @ theta,
        found.free @ base.rows + reached,
        design_effect=effect,
        bias_variance=bias_variance(len(support) * effect, (n, p), variance, mediated),
        lenient=lenience.most_lenient,
        is_unidentified=lenience.is_unidentified,
    )


def _problem(mediators: Standardised, local: Local) -> Problem:
    """Everything is divided by √ι, so that the columns have mean square near 1."""
    base, scale = mediators.equations.baseline, np.sqrt(local.mean_square)
    mapped = Mapped(
        mediators.unweighted, lambda x: local.apply(x) / scale, lambda v: local.adjoint(v) / scale
    )
    axes, singular, basis = np.linalg.svd(local.apply(base.rows), full_matrices=False)
    contrasts = scale * base.to_exposure @ (axes * singular / (singular**2 + RIDGE)) @ basis
    overlap = np.array([mapped.correlate(row) for row in contrasts])
    return Problem(mediators, Projected(mapped, basis), basis.T, contrasts, overlap, local)
