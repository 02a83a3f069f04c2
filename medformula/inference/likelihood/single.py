"""Tests of single mediators' θ for an outcome that has a likelihood."""

import numpy as np

from medformula.common.arrays import Floats, Ints, Progress
from medformula.equations import Equations
from medformula.inference.double_selection import Noise, double_selection
from medformula.inference.likelihood.effects import noise_scores
from medformula.inference.likelihood.working import debiased, unpenalised
from medformula.inference.methods.traits import Method
from medformula.inference.options import Options
from medformula.inference.sandwich import Errors
from medformula.inference.standardise import Standardised

_MOST = 1.25  # of the model's variance: a Cox model's working residuals have very heavy tails


def likelihood_thetas(
    columns: Standardised,
    equations: Equations,
    method: Method,
    robust: bool,
    wanted: Ints,
    progress: Progress,
) -> tuple[Floats, Floats, float]:
    """θ̂ and its standard error, both standardised, and the degrees of freedom."""
    options, errors = Options(robust=robust), Errors(robust, equations.sampling.independent)
    if not method.penalised and (working := unpenalised(columns, equations)) and working.exact:
        rows, covariance = working.exact
        own = len(rows) - columns.shape[1] + wanted
        variances = covariance.diagonal()[own]
        if robust:
            forms = working.scale * working.local.apply(covariance[own] @ rows)
            variances = (noise_scores(columns, equations, options, working, forms)[1] ** 2).sum(
                axis=1
            )
        return working.fit.coefficients[wanted], np.sqrt(variances), errors.dof(np.inf)
    working = debiased(columns, equations, options)
    theta, local = working.fit.coefficients, working.local
    noise = Noise(
        errors,
        equations.for_outcome.dof,
        local.leverage(working.basis),
        1 / local.mean_square,
        lambda forms: local.row_scores(forms) / working.scale,
        most=np.inf if equations.outcome.family.has_dispersion else _MOST / local.mean_square,
    )
    response = working.columns.combine(theta) + working.fit.residual
    return double_selection(
        working.columns, response, np.flatnonzero(theta), wanted, noise, progress
    )
