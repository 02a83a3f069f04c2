"""The mean outcome with the exposure at one level, and the mediators as they are at another.

It assumes no law of the mediators, so it serves two-valued ones, and common outcomes.
"""

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations.families import Local
from medformula.equations.families.base import RowWise
from medformula.equations.regression import maximise
from medformula.errors import DataError
from medformula.inference.working import Working


def mean_outcomes(working: Working) -> Floats:
    """3 × q: ψ(0, 0), ψ(1, 0) and ψ(1, 1) for each exposed level. Rates are for an offset of 0."""
    equations, predictor = working.equations, working.predictor
    assert predictor is not None
    outcome, sampling = equations.outcome, equations.sampling
    cumulant, weights = outcome.family.cumulant, sampling.weights
    predictor = predictor + outcome.family.intercept(outcome)
    levels = equations.exposure - equations.exposure.min(axis=0)
    # A covariate of the outcome alone may go with the exposure, and must not pass for a mediator.
    regression = equations.fully_adjusted().for_outcome
    rows = sampling.unweighted(regression.basis.T) * np.sqrt(len(predictor))
    to_exposure = sampling.weighted(regression.contrasts) @ rows.T

    def at_both(level: Floats) -> tuple[float, float]:
        """With the exposure at this level: the mediators as at the reference, and as at it."""
        shifted = predictor + (level - levels) @ working.direct
        means = cumulant(shifted)[1]

        def likelihood(linear: Floats) -> Local:
            value, fitted, variance = cumulant(linear)
            return RowWise(value - means * linear, means - fitted, variance, weights)

        start = regression.basis.T @ sampling.weighted(shifted) / np.sqrt(len(predictor))
        if (fit := maximise(likelihood, rows, start)) is None:
            raise DataError("The fitted means could not be regressed on the covariates.")
        slopes = to_exposure @ fit.coefficients
        reference = fit.coefficients @ rows - levels @ slopes
        low, high = (cumulant(reference + shift)[1] for shift in (0.0, level @ slopes))
        return float(np.average(low, weights=weights)), float(np.average(high, weights=weights))

    q = levels.shape[1]
    unexposed = at_both(np.zeros(q))[0]
    return np.array([(unexposed, *at_both(level)) for level in np.eye(q)]).T
