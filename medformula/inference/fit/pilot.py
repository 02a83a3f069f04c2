"""The first, penalised estimate of the mediators' effects on the outcome."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.errors import DataError, MedformulaError
from medformula.inference import tuning
from medformula.solvers import Columns, quantile_penalty, scaled_lasso


@dataclass(frozen=True)
class Pilot:
    """θ̂ and its residual r, with what the scaled lasso says of the noise and the sparsity."""

    coefficients: Floats
    residual: Floats
    n_selected: int
    noise_sum: float
    """The scaled lasso's sum of squares, from which σ_Z² is estimated."""
    support: Ints
    """S: the columns that the scaled lasso selected."""
    rank: int
    """ŝ: their number, counting copies of one column once."""


def penalty_level(n: int, p: int, dof: float) -> float:
    """λ₀, for a response with `dof` independent degrees of freedom."""
    return quantile_penalty(n, p) * max(1, tuning.FULL_ROWS * n / dof) ** 0.5


def fit_pilot(columns: Columns, response: Floats, regressor: Any, dof: float) -> Pilot:
    """The scaled lasso, or a scikit-learn regressor in its place.

    A tuned regressor's own residuals are too small, by an amount that depends on the regressor, so
    the noise level is the scaled lasso's either way. `dof` is what the response has left.
    """
    lasso = scaled_lasso(columns, response, penalty_level(*columns.shape, dof))
    noise_sum = float(lasso.residual @ lasso.residual)
    check_noise(noise_sum, response)
    of_lasso = noise_sum, np.flatnonzero(lasso.coefficients), lasso.rank
    if regressor is None:
        return Pilot(lasso.coefficients, lasso.residual, lasso.rank, *of_lasso)
    coefficients = _coefficients_of(regressor, columns, response)
    residual = response - columns.combine(coefficients)
    return Pilot(coefficients, residual, int(np.count_nonzero(coefficients)), *of_lasso)


def check_noise(noise_sum: float, response: Floats) -> None:
    """Refuse a perfect fit, whose standard errors would be zero."""
    if noise_sum <= 1e-12 * (response @ response):
        raise DataError(
            "The mediators reproduce the outcome exactly, so its noise cannot be estimated. "
            "Either there are too few rows for this many mediators and covariates, or the outcome "
            "(or what it is computed from) is among the mediators."
        )


def _coefficients_of(regressor: Any, columns: Columns, response: Floats) -> Floats:
    from sklearn.base import clone

    matrix = columns.take(np.arange(columns.shape[1])).T
    name = type(regressor).__name__
    try:
        fitted = clone(regressor).fit(matrix, response)
    except (ValueError, TypeError, AttributeError) as error:
        raise MedformulaError(f"The pilot {name} could not be fitted: {error}") from error
    coefficients = np.ravel(getattr(fitted, "coef_", [])).astype(np.float64)
    if coefficients.shape != (columns.shape[1],) or not np.isfinite(coefficients).all():
        raise MedformulaError(
            f"The pilot must be a linear regressor with a finite coef_ for each mediator, such as "
            f"LassoCV() or ElasticNetCV(); {name} has none. It needs no scaler in front."
        )
    return coefficients
