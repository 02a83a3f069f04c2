"""The bias that weights bring when they follow the outcome differently by exposure.

A row's own mediators enter the loading, and so pull the direction towards its own residual.
Without weights those pulls cancel.
"""

from dataclasses import replace

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations.regression import Regression, spanning
from medformula.inference.correction import Correction
from medformula.inference.methods.outcome_fit import OutcomeFit
from medformula.inference.standardise import Standardised

_MOST_LEVERAGE = 0.9


def without_own_pull(
    correction: Correction, fit: OutcomeFit, columns: Standardised, regression: Regression
) -> Correction:
    """Take Σ h_i ℓ_i r_i / (1 − leverage_i) from the values; ℓ is the direction's leverage."""

    def leverage(rows: Floats) -> Floats:
        return (spanning(rows) ** 2).sum(axis=0)

    fitted = regression.leverage + leverage(columns.take(np.flatnonzero(fit.coefficients)))
    left_out = fit.residual / (1 - np.minimum(fitted, _MOST_LEVERAGE))
    contrasts, pulls = np.linalg.pinv(correction.axes.mixing) @ regression.contrasts, []
    for own, loading, found in zip(
        contrasts, correction.axes.loadings, correction.directions, strict=True
    ):
        binding = np.abs(found.remainder) >= (1 - 1e-6) * found.tolerance * np.linalg.norm(loading)
        active = columns.take(np.union1d(np.flatnonzero(binding), fit.balanced))
        pulls.append(
            own
            * leverage(np.vstack((active, found.weights / (found.weights.std() or 1.0))))
            @ left_out
        )
    return replace(correction, values=correction.values - correction.axes.mixing @ pulls)
