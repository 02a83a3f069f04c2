"""The paper's estimator, to the letter."""

from dataclasses import replace

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Equations
from medformula.errors import DataError, MedformulaError
from medformula.inference.methods.outcome_fit import Guards, OutcomeFit, find_direction, tolerances
from medformula.inference.methods.traits import PUBLISHED
from medformula.inference.options import Options
from medformula.inference.pilot import fit_pilot
from medformula.inference.standardise import Standardised
from medformula.solvers import (
    DenseColumns,
    Direction,
    SolverError,
)

_WHOLE_STEPS = 1.5 ** -np.arange(-10, 5.1)


def published(columns: Standardised, equations: Equations, options: Options) -> OutcomeFit:
    """Everything centred, nothing scaled, and the exposure and covariates penalised too."""
    if equations.sampling.weights is not None:
        raise MedformulaError("method='published' has no weights. Use the default method.")
    n, p = columns.shape
    mediators = columns.take_unadjusted(np.arange(p)).T * columns.scale
    matrix = np.column_stack((equations.exposure, equations.outcome_covariates, mediators))
    matrix -= matrix.mean(axis=0)
    whole, others = DenseColumns(matrix), matrix.shape[1] - p
    try:
        pilot = fit_pilot(
            whole, equations.outcome.values - equations.outcome.values.mean(), options.pilot, n
        )
    except (DataError, SolverError) as error:
        raise DataError(
            "method='published' scales nothing, and in these units its lasso fits the outcome "
            "exactly, leaving no noise to estimate. Standardise the mediators, M = scale(...), and "
            "any covariate with a large spread; or use the default method, which ignores units."
        ) from error
    coefficients = pilot.coefficients[others:] * columns.scale
    grid = tolerances(*whole.shape, _WHOLE_STEPS)

    def direction(loading: Floats, guards: Guards) -> Direction:
        padded, *rest = (
            np.r_[np.zeros(others), each * columns.scale] for each in (loading, *guards)
        )
        found = find_direction(whole, grid, options, padded, [g / np.linalg.norm(g) for g in rest])
        return replace(found, remainder=found.remainder[others:] / columns.scale)

    return OutcomeFit(
        PUBLISHED,
        coefficients,
        pilot.residual,
        pilot.noise_sum / n,
        direction,
        coefficients,
        int(np.count_nonzero(coefficients)),
    )
