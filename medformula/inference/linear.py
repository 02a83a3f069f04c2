"""The effects on an outcome that least squares can fit."""

import numpy as np

from medformula.common.arrays import CACHE_CELLS, Floats
from medformula.equations.regression import Regression
from medformula.inference.correction import Correction
from medformula.inference.covariance import covariance, set_effect
from medformula.inference.methods.choice import fit_outcome
from medformula.inference.own_weight import without_own_pull
from medformula.inference.problem import Problem
from medformula.inference.record import Estimate, Workings


def linear_estimate(problem: Problem) -> Estimate:
    columns, equations, options = problem.columns, problem.equations, problem.options
    first, second, shared = (
        equations.for_mediators,
        equations.for_outcome,
        equations.share_covariates,
    )
    fit = fit_outcome(columns, equations, options, lambda: problem.strongest(second.dof))
    sampling, plain = equations.sampling, equations.without_factors()

    def corrected(loadings: Floats, regression: Regression) -> Correction:
        found = problem.corrected(fit, loadings, regression.metric)
        is_pulled = sampling.efficiency < 1 - 1e-12 and fit.method.guards_bias
        return without_own_pull(found, fit, columns, regression) if is_pulled else found

    indirect = adjusted = corrected(problem.loadings, first)
    if not shared and not np.allclose(problem.loadings, problem.outcome_loadings, 1e-11, 1e-11):
        adjusted = corrected(problem.outcome_loadings, second)
    values = equations.outcome.values
    unmediated = second.contrasts @ sampling.weighted(values - values[0])
    is_known = fit.method.standardised and shared and not problem.is_confined
    mediated, beside = (
        (equations.response - fit.residual, None)
        if is_known
        else problem.mediated(fit.coefficients)
    )
    matrix = covariance(fit, columns, equations, options, indirect, adjusted, mediated, beside)
    if equations.n_factors:
        matrix += problem.of_factors(fit.coefficients, values)
        if shared := plain.share_covariates and np.allclose(first.metric, second.metric, 1e-9, 0):
            variance = float(plain.response @ plain.response) / first.dof
            set_effect(
                matrix,
                2,
                problem.errors.of(first.contrasts, plain.response, variance),
                first.metric,
            )
    rows = {
        "indirect": (indirect.values, np.inf),
        "direct": (
            unmediated - adjusted.values,
            np.inf if fit.method.penalised else second.dof - columns.shape[1],
        ),
        "total": (
            unmediated + (indirect.values - adjusted.values),
            first.dof if shared else np.inf,
        ),
    }
    residual = fit.residual if fit.shown_residual is None else fit.shown_residual
    forms = np.concatenate((indirect.forms, second.contrasts - adjusted.forms))
    is_cheap = columns.shape[0] * columns.shape[1] <= CACHE_CELLS
    leverage = fit.factor.leverage() if fit.factor and is_cheap else None
    workings = Workings(fit.coefficients, fit.residual, mediated, forms, leverage=leverage)
    return problem.estimate(fit, indirect, rows, matrix, sampling.unweighted(residual), workings)
