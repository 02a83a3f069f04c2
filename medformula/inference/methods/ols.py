"""Least squares, for few mediators."""

import numpy as np

from medformula.equations import Equations
from medformula.errors import DataError
from medformula.inference.methods.outcome_fit import OutcomeFit
from medformula.inference.methods.traits import LEAST_SQUARES
from medformula.inference.options import Options
from medformula.inference.pilot import check_noise
from medformula.inference.standardise import Standardised
from medformula.solvers import (
    Direction,
)

_HARMLESS_INFLATION = 100
_LARGEST_INFLATION = 1e8  # beyond this variance inflation factor, mediators count as collinear


def least_squares(columns: Standardised, equations: Equations) -> OutcomeFit | None:
    """None if the mediators are collinear."""
    n, p = columns.shape
    response = equations.response
    try:
        factor = columns.factor()
    except np.linalg.LinAlgError:
        return None
    inflation = n * factor.variances
    if not 0.5 < inflation.min() <= inflation.max() < _LARGEST_INFLATION:
        return None
    coefficients = factor.solve(columns.correlate(response))
    residual = response - columns.combine(coefficients)
    if inflation.max() > _HARMLESS_INFLATION:
        # One step of refinement wins back the digits that forming X'X loses.
        coefficients += factor.solve(columns.correlate(residual))
        residual = response - columns.combine(coefficients)
    check_noise(float(residual @ residual), response)
    noise_variance = float(residual @ residual) / (equations.for_outcome.dof - p)
    return OutcomeFit(
        LEAST_SQUARES,
        coefficients,
        residual,
        noise_variance,
        lambda loading, guards: Direction(
            n * columns.combine(factor.solve(loading)), np.zeros(p), 0.0
        ),
        coefficients,
        int((coefficients**2 >= 4 * noise_variance * factor.variances).sum()),
        factor=factor,
    )


def required_least_squares(
    columns: Standardised, equations: Equations, options: Options
) -> OutcomeFit:
    """Least squares, or the reason why it cannot be had."""
    p, dof = columns.shape[1], equations.for_outcome.dof
    if p >= dof:
        raise DataError(
            f"method='ols' needs more rows than coefficients, but {p:,} mediators meet {dof:,} "
            "residual degrees of freedom. Use method='debiased'."
        )
    if fit := least_squares(columns, equations):
        return fit
    raise DataError(
        "The mediators are collinear, so least squares cannot tell them apart. "
        "Use method='debiased', or leave out the redundant ones."
    )
