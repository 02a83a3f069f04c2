"""The pilot of a linear outcome: the scaled lasso, or the user's regressor in its place."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.errors import DataError, MedformulaError
from medformula.inference.options import Options
from medformula.inference.prepare import Prepared
from medformula.inference.working import Pilot, Problem, penalty_level, unmediated
from medformula.solvers import Columns, scaled_lasso


@dataclass(frozen=True)
class LinearFit:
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
    penalty: float


class ScaledLasso:
    """The default's pilot for a linear outcome."""

    def __init__(self, mediators: Prepared, options: Options, design_effect: float) -> None:
        self.columns: Columns = mediators
        self.start = Problem.linear(mediators)
        self.information = mediators.equations.for_outcome.dof / design_effect
        self._regressor = options.pilot
        self._design_effect = design_effect

    def fit(self, columns: Columns, factors: Floats) -> Pilot:
        """The `columns` are this lasso's own, divided by the penalty `factors`."""
        equations = self.start.mediators.equations
        response = equations.response
        dof = equations.for_outcome.dof
        fit = fit_pilot(columns, response, self._regressor, self.information)
        # What escapes the penalty takes up noise, as in least squares.
        unpenalised = fit.rank * float(np.mean(1 - factors[fit.support])) if fit.rank else 0.0
        noise_variance = fit.noise_sum / max(dof - unpenalised, 1)
        return Pilot(
            self.start,
            fit.coefficients / factors,
            fit.residual,
            noise_variance,
            fit.n_selected,
            unmediated(equations),
            fit.support,
            sparsity=fit.rank * self._design_effect,
            mediated_variance=float(response @ response) / dof - noise_variance,
            score=fit.residual,
            bound=len(response) * fit.penalty,
        )


def fit_pilot(columns: Columns, response: Floats, regressor: Any, dof: float) -> LinearFit:
    """The scaled lasso, or a scikit-learn regressor in its place.

    A tuned regressor's own residuals are too small, by an amount that depends on the regressor, so
    the noise level is the scaled lasso's either way. `dof` is what the response has left.
    """
    lasso = scaled_lasso(columns, response, penalty_level(*columns.shape, dof))
    noise_sum = float(lasso.residual @ lasso.residual)
    check_noise(noise_sum, response)
    of_lasso = noise_sum, np.flatnonzero(lasso.coefficients), lasso.rank, lasso.penalty
    if regressor is None:
        return LinearFit(lasso.coefficients, lasso.residual, lasso.rank, *of_lasso)
    coefficients = _coefficients_of(regressor, columns, response)
    residual = response - columns.combine(coefficients)
    return LinearFit(coefficients, residual, int(np.count_nonzero(coefficients)), *of_lasso)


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
