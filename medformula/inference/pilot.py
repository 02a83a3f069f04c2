"""The first, penalised estimate of the mediators' effects on the outcome."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from medformula.common.arrays import Floats
from medformula.errors import DataError, MedformulaError
from medformula.solvers import Columns, quantile_penalty, scaled_lasso


@dataclass(frozen=True)
class Pilot:
    """θ̂ and its residual r, with what the scaled lasso says of the noise and the sparsity."""

    coefficients: Floats
    residual: Floats
    noise_sum: float
    """The sum of squares from which σ_Z² is estimated."""
    rank: int
    """ŝ, as it enters κ."""
    n_selected: int
    nearness: Floats
    """The scaled lasso's: a `hint` for a like fit."""


def penalty_level(n: int, p: int, dof: float) -> float:
    """λ₀, raised once covariates or clusters have cost a tenth of the n independent rows.

    The lasso would otherwise fit noise.
    """
    return quantile_penalty(n, p) * max(1, 0.9 * n / dof) ** 0.5


def fit_pilot(
    columns: Columns, response: Floats, regressor: Any, dof: float, hint: Floats | None = None
) -> Pilot:
    """The scaled lasso, or a scikit-learn regressor in its place.

    A tuned regressor's own residuals are too small, by an amount that depends on the regressor, so
    the noise level is the scaled lasso's either way. `dof` is what the response has left.
    """
    n, p = columns.shape
    lasso = scaled_lasso(columns, response, penalty_level(n, p, dof), hint)
    noise_sum = float(lasso.residual @ lasso.residual)
    check_noise(noise_sum, response)
    if regressor is None:
        return Pilot(
            lasso.coefficients, lasso.residual, noise_sum, lasso.rank, lasso.rank, lasso.nearness
        )
    coefficients = _coefficients_of(regressor, columns, response)
    residual = response - columns.combine(coefficients)
    return Pilot(
        coefficients,
        residual,
        noise_sum,
        lasso.rank,
        int(np.count_nonzero(coefficients)),
        lasso.nearness,
    )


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
