"""The effects on an outcome that has a likelihood, as logs of ratios."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Equations
from medformula.equations.regression import spanning
from medformula.errors import MedformulaError
from medformula.inference.coding import root_of
from medformula.inference.correction import Correction
from medformula.inference.covariance import (
    allows_for_leverage,
    of_mediator_noise,
    remainders_of,
    set_effect,
    stack,
)
from medformula.inference.likelihood.baseline import Baseline, baseline
from medformula.inference.likelihood.working import Working, working_model
from medformula.inference.methods.debiased import bias_scale
from medformula.inference.options import Options
from medformula.inference.problem import Problem
from medformula.inference.record import Estimate, Workings
from medformula.inference.sandwich import Errors
from medformula.inference.standardise import Standardised

NO_BLOCKS = (
    "With this many mediators, a case-control sample gives no valid effect of one block or set "
    "given the others. Fit each alone, or use few enough for maximum likelihood."
)
_MOST_LEVERAGE = 0.9
_MOST_MISSCALED = 0.25
_LEFT_OVER = 0.5  # of κ


def likelihood_estimate(problem: Problem) -> Estimate:
    working = working_model(problem)
    fit, equations = working.fit, problem.equations
    if equations.sampling.case_control and problem.is_confined and fit.method.penalised:
        raise MedformulaError(NO_BLOCKS)
    # The direct effect is the exposure's coefficient beside X, less G θ for X's own loadings.
    metric = working.contrasts @ working.contrasts.T
    adjusted = problem.corrected(fit, problem.outcome_loadings + _leak(problem, working), metric)
    unmediated = (
        working.exposure + working.contrasts @ fit.residual + working.leak @ fit.coefficients
    )
    direct = unmediated - adjusted.values
    to_direct: Floats = working.contrasts - adjusted.forms
    if working.exact:
        rows, covariance = working.exact
        loading = np.hstack((baseline(equations).to_exposure, -problem.outcome_loadings))
        to_direct = working.scale * working.local.apply(loading @ covariance @ rows)
    by_difference = equations.sampling.case_control and not problem.is_confined
    find = _by_difference if by_difference else _by_product
    indirect, correction, matrix, pulls = find(problem, working, adjusted, direct, to_direct)
    values = {"indirect": indirect, "direct": direct, "total": indirect + direct}
    forms = np.vstack((correction.forms, to_direct))
    mediated = problem.mediated(fit.coefficients)[0]
    workings = Workings(fit.coefficients, fit.residual, mediated, forms, working.predictor, pulls)
    weights = equations.sampling.weights
    residual = working.local.score if weights is None else working.local.score / weights
    effects = {name: (each, np.inf) for name, each in values.items()}
    return problem.estimate(fit, correction, effects, matrix, residual, workings)


def _leak(problem: Problem, working: Working) -> Floats:
    """The part of u'RX to correct for: in a Cox model, that of the mediators in use.

    There R depends on the outcome, so u'RX shares its noise with the residual. Each mediator that
    is corrected for then inflates the direct effect, as if it had been fitted.
    """
    if working.fit.method.penalised and problem.equations.outcome.family.needs_times:
        return working.leak * (working.fit.coefficients != 0)
    return working.leak


def _by_product(
    problem: Problem, working: Working, adjusted: Correction, direct: Floats, to_direct: Floats
) -> tuple[Floats, Correction, Floats, Floats]:
    fit, first = working.fit, problem.equations.for_mediators
    indirect = problem.corrected(fit, problem.loadings, first.metric)
    matrix, pulls = _of_outcome_noise(problem, working, stack(indirect.forms, to_direct))
    if working.exact and not problem.options.robust:
        matrix = _exact(problem, working)
    mediated, beside = problem.mediated(fit.coefficients)
    lift, n = _lift(problem, working), len(mediated)

    def variance(values: Floats) -> float:
        return lift * float(values @ values) / first.dof

    own, other = (
        None if each is None else problem.errors.of(first.contrasts, each, variance(each))
        for each in (mediated, beside)
    )
    assert own is not None
    matrix += of_mediator_noise(own, other, mediated, beside, first.metric)
    matrix += problem.of_factors(fit.coefficients, working.predictor)
    pulls += stack(first.contrasts * mediated, np.zeros((len(direct), n)))
    if fit.method.penalised:
        remainders = stack(remainders_of(indirect, fit), -remainders_of(adjusted, fit))
        matrix += _allowances(problem, working, remainders, variance(mediated))
        matrix += _of_scale(problem, working, indirect.values + direct)
    return indirect.values, indirect, matrix, pulls


def _by_difference(
    problem: Problem, working: Working, adjusted: Correction, direct: Floats, to_direct: Floats
) -> tuple[Floats, Correction, Floats, Floats]:
    """For a rare outcome, the fit without mediators gives the total whatever the sampling."""
    fit, local, base = working.fit, working.local, _marginal(problem.equations)
    weights = base.to_exposure @ base.fit.covariance @ base.rows  # c: the total's, on y − μ₀
    to_total = working.scale * local.apply(weights)
    matrix, pulls = _of_outcome_noise(problem, working, stack(to_total - to_direct, to_direct))
    units, lift = Errors(True, problem.equations.sampling.independent), _lift(problem, working)
    of_total = base.fit.local.row_scores(base.fit.local.apply(weights))
    # What the mediators add to the chance of being a case is noise to the total.
    through = of_total - local.row_scores(local.apply(weights))
    parts = units.pooled(stack(through, 0 * through))
    matrix += lift * parts @ parts.T
    if fit.method.penalised:
        remainders, explained = (
            remainders_of(adjusted, fit),
            problem.columns.combine(fit.coefficients),
        )
        matrix += _allowances(
            problem, working, stack(remainders, -remainders), lift * float(explained.var())
        )
    exact, q = base.to_exposure @ base.fit.covariance @ base.to_exposure.T, len(direct)
    metric = problem.equations.for_outcome.metric
    if problem.options.robust:
        parts = units.pooled(of_total)
        exact = parts @ parts.T * len(local.score) / problem.equations.for_outcome.dof
    elif working.exact:
        set_effect(matrix, 1, _exact(problem, working)[q : 2 * q, q : 2 * q], metric)
    set_effect(matrix, 2, exact, metric)
    pulls += stack(through, 0 * through)
    return base.to_exposure @ base.fit.coefficients - direct, adjusted, matrix, pulls


def _exact(problem: Problem, working: Working) -> Floats:
    """The covariance of the three effects under maximum likelihood, for fixed loadings."""
    assert working.exact
    to_exposure = baseline(problem.equations).to_exposure
    loadings = stack(
        np.hstack((0 * to_exposure, problem.loadings)),
        np.hstack((to_exposure, -problem.outcome_loadings)),
    )
    return loadings @ working.exact[1] @ loadings.T


_MARGINAL: WeakKeyDictionary[Equations, Baseline] = WeakKeyDictionary()


def _marginal(equations: Equations) -> Baseline:
    """The outcome on the exposure and on the covariates of both equations."""
    if equations.same_covariates:
        return baseline(equations)
    if equations not in _MARGINAL:
        both = np.hstack((equations.mediator_covariates, equations.outcome_covariates))
        both = spanning(((both - both.mean(axis=0)) / both.std(axis=0)).T).T
        _MARGINAL[equations] = baseline(replace(equations, outcome_covariates=both))
    return _MARGINAL[equations]


def _of_outcome_noise(problem: Problem, working: Working, forms: Floats) -> tuple[Floats, Floats]:
    """The covariance of `forms` @ the working residual, and each row's part of it."""
    scores, parts = noise_scores(
        problem.columns, problem.equations, problem.options, working, forms
    )
    if problem.options.robust:
        return parts @ parts.T, scores
    matrix = (working.fit.noise_variance + _unexplained(problem, working)) * forms @ forms.T
    if working.fit.method.penalised and problem.equations.outcome.family.needs_times:
        # A Cox model's information depends on the outcome. A direction leans on the rows to which
        # it gives little weight, and only their scores show it.
        metric = np.kron(np.eye(3), problem.equations.for_outcome.metric)
        excess = root_of(scores @ scores.T - matrix, metric)
        matrix += excess @ excess.T
    return matrix, scores


def noise_scores(
    columns: Standardised, equations: Equations, options: Options, working: Working, forms: Floats
) -> tuple[Floats, Floats]:
    """Each row's part of `forms` @ the working residual; and each unit's, for a sandwich."""
    fit, (n, p) = working.fit, columns.shape
    lifted = scores = working.local.row_scores(forms) / working.scale
    if allows_for_leverage(options, fit.method, p, equations, columns.design_effect):
        used = spanning(working.columns.take(np.flatnonzero(fit.coefficients)))
        leverage = working.local.leverage(np.hstack((working.basis, used.T)))
        lifted = scores / (1 - np.minimum(leverage, _MOST_LEVERAGE)) ** fit.method.leverage_power
    elif options.robust:
        lifted = scores * np.sqrt(n / (equations.for_outcome.dof - p))
    return scores, Errors(True, equations.sampling.independent).pooled(lifted)


def _unexplained(problem: Problem, working: Working) -> float:
    """The variance of what the lasso leaves of Xθ.

    A linear model's residuals take it up. A likelihood, whose own noise is fixed, does not.
    """
    fit = working.fit
    explained = _lift(problem, working) * float(problem.columns.combine(fit.coefficients).var())
    return _LEFT_OVER * min(fit.bias_scale, explained) + _unseen(problem, working)


def _unseen(problem: Problem, working: Working) -> float:
    """κ for one more mediator: events say so little that the lasso may see none of a dense θ."""
    fit = working.fit
    return bias_scale(1, problem.columns, fit.noise_variance) if fit.method.penalised else 0.0


def _lift(problem: Problem, working: Working) -> float:
    """σ_E² over the variance of Xθ̂, which shrinkage makes too small."""
    if not working.fit.method.penalised:
        return 1.0
    mapped = working.local.apply(problem.columns.unweighted.combine(working.fit.coefficients))
    size = float(mapped @ mapped)
    return (1 + max(float(mapped @ working.local.residual), 0.0) / size) ** 2 if size else 1.0


def _of_scale(problem: Problem, working: Working, total: Floats) -> Floats:
    """Odds and hazard ratios come out too large or small by about the coefficients per event."""
    equations = problem.equations
    share = min(
        np.count_nonzero(working.fit.coefficients) / equations.informative_events, _MOST_MISSCALED
    )
    error = stack(0 * total, share * total * (not equations.outcome.family.is_collapsible))
    return np.outer(error, error)


def _allowances(problem: Problem, working: Working, remainders: Floats, mediated: float) -> Floats:
    """The bias term and the ridge."""
    fit, metric = working.fit, problem.equations.for_outcome.metric
    root = root_of(fit.noise_variance * working.contrasts @ working.contrasts.T / 4, metric)
    ridge = stack(root, -root)
    bias = (min(fit.bias_scale, mediated) + _unseen(problem, working)) / remainders.shape[1]
    return bias * remainders @ remainders.T + problem.options.tau * ridge @ ridge.T
