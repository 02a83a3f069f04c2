"""The effects on an outcome that least squares can fit."""

import numpy as np

from medformula.inference.covariance import covariance
from medformula.inference.methods.choice import fit_outcome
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
    indirect = adjusted = problem.corrected(fit, problem.loadings, first.metric)
    if not shared:
        adjusted = problem.corrected(fit, problem.outcome_loadings, second.metric)
    unmediated = second.contrasts @ (equations.outcome.values - equations.outcome.values.mean())
    mediated, beside = problem.mediated(fit.coefficients)
    matrix = covariance(fit, columns, equations, options, indirect, adjusted, mediated, beside)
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
    residual = (
        equations.response - columns.combine(fit.shown) if len(fit.balanced) else fit.residual
    )
    forms = np.vstack((indirect.forms, second.contrasts - adjusted.forms))
    workings = Workings(fit.coefficients, fit.residual, mediated, forms)
    return problem.estimate(fit, indirect, rows, matrix, residual, workings)
