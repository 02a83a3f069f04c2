"""Least squares, for few mediators."""

from collections.abc import Sequence

import numpy as np

from medformula.inference.methods import LEAST_SQUARES
from medformula.inference.options import Options
from medformula.inference.pilots.lasso import check_noise
from medformula.inference.prepare import Prepared
from medformula.inference.variance.parts import design_effect_if_needed
from medformula.inference.working import Direction, Loading, Problem, Working, unmediated

_HARMLESS_INFLATION = 100
_LARGEST_INFLATION = 1e8  # beyond this variance inflation factor, mediators count as collinear


def least_squares(mediators: Prepared, options: Options) -> Working | None:
    """None if the mediators are collinear."""
    n, p = mediators.shape
    equations = mediators.equations
    response = equations.response
    if p >= equations.for_outcome.dof:
        return None
    try:
        factor = mediators.factor()
    except np.linalg.LinAlgError:
        return None
    inflation = n * factor.variances
    if not 0.5 < inflation.min() <= inflation.max() < _LARGEST_INFLATION:
        return None
    coefficients = factor.solve(mediators.correlate(response))
    residual = response - mediators.combine(coefficients)
    if inflation.max() > _HARMLESS_INFLATION:
        # One step of refinement wins back the digits that forming X'X loses.
        coefficients += factor.solve(mediators.correlate(residual))
        residual = response - mediators.combine(coefficients)
    check_noise(float(residual @ residual), response)
    noise_variance = float(residual @ residual) / (equations.for_outcome.dof - p)

    def direction(loading: Loading, others: Sequence[Loading]) -> Direction:
        weights = np.array([mediators.combine(each) for each in factor.solve(loading.values)])
        return Direction(weights, weights, loading.values[:, :0])

    return Working(
        LEAST_SQUARES,
        options,
        Problem.linear(mediators),
        coefficients,
        residual,
        noise_variance,
        direction,
        int((coefficients**2 >= 4 * noise_variance * factor.variances).sum()),
        unmediated(equations),
        variances=noise_variance * factor.variances,
        factor=factor,
        design_effect=design_effect_if_needed(mediators, options),
    )
