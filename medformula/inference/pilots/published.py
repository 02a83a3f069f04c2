"""The paper's estimator to the letter, and its variant for a lasso that finds the true support."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from medformula.common.arrays import Floats
from medformula.errors import DataError, MedformulaError
from medformula.inference.directions import tolerances
from medformula.inference.methods import PUBLISHED, SPARSE
from medformula.inference.options import Options
from medformula.inference.pilots.lasso import fit_pilot
from medformula.inference.prepare import Prepared
from medformula.inference.working import Direction, Loading, Problem, Working, unmediated
from medformula.solvers import Columns, DenseColumns, SolverError, projection_direction
from medformula.solvers.programme import programme_direction

_WHOLE_STEPS = 1.5 ** -np.arange(-10, 5.1)
_FINE_STEPS = 1.5 ** -np.arange(-10, 3.1, 0.25)


def published(mediators: Prepared, options: Options) -> Working:
    """Everything centred, nothing scaled, and the exposure and covariates penalised too."""
    n, p = mediators.shape
    equations = mediators.equations
    scale = mediators.scale
    if equations.sampling.weights is not None:
        raise MedformulaError("method='published' has no weights. Use the default method.")
    unscaled = mediators.take_unadjusted(np.arange(p)).T * scale
    matrix = np.column_stack((equations.exposure, equations.outcome_covariates, unscaled))
    matrix -= matrix.mean(axis=0)
    whole, front = DenseColumns(matrix), matrix.shape[1] - p
    outcome = equations.outcome.values
    try:
        pilot = fit_pilot(whole, outcome - outcome.mean(), options.pilot, n)
    except (DataError, SolverError) as error:
        raise DataError(
            "method='published' scales nothing, and in these units its lasso fits the outcome "
            "exactly, leaving no noise to estimate. Standardise the mediators, M = scale(...), and "
            "any covariate with a large spread; or use the default method, which ignores units."
        ) from error
    coefficients = pilot.coefficients[front:] * scale

    def padded(rows: Floats) -> Floats:
        return np.pad(rows * scale, ((0, 0), (front, 0)))

    def direction(loading: Loading, others: Sequence[Loading]) -> Direction:
        axes = [row for each in others for row in padded(each.values) if row.any()]
        guards = [row / np.linalg.norm(row) for row in axes]
        return _projections(whole, padded(loading.values), _WHOLE_STEPS, options, guards)

    return Working(
        PUBLISHED,
        options,
        Problem.linear(mediators),
        coefficients,
        pilot.residual,
        pilot.noise_sum / n,
        direction,
        int(np.count_nonzero(coefficients)),
        unmediated(equations),
    )


def on_support(mediators: Prepared, options: Options) -> Working:
    """Take the pilot's support for the truth, and correct on those columns alone."""
    equations = mediators.equations
    effect = mediators.design_effect()
    dof = equations.for_outcome.dof
    pilot = fit_pilot(mediators, equations.response, options.pilot, dof / effect)
    support = np.flatnonzero(pilot.coefficients)

    def direction(loading: Loading, others: Sequence[Loading]) -> Direction:
        if not len(support):
            none = np.zeros(loading.contrasts.shape)
            return Direction(none, none, none[:, :0])
        chosen = DenseColumns(mediators.take(support).T)
        axes = loading.values[:, support]
        return _projections(chosen, axes, _FINE_STEPS, options, (), pilot.n_selected)

    return Working(
        SPARSE,
        options,
        Problem.linear(mediators),
        pilot.coefficients,
        pilot.residual,
        pilot.noise_sum / dof,
        direction,
        pilot.n_selected,
        unmediated(equations),
        design_effect=effect,
    )


def _projections(
    columns: Columns,
    loadings: Floats,
    steps: Floats,
    options: Options,
    guards: Sequence[Floats],
    rank: int | None = None,
) -> Direction:
    """The paper's programme, for each row of `loadings`."""
    n, p = columns.shape
    by_cvxpy = partial(programme_direction, bound=options.mu)
    solve = by_cvxpy if options.uses_cvxpy else projection_direction
    grid = tolerances(n, rank or p, steps)
    found = [solve(columns, row, grid, guards=guards) for row in loadings]
    weights = np.array([each.weights for each in found]) / n
    return Direction(weights, weights, weights[:, :0], max(each.tolerance for each in found))
