"""The exposure's log ratio in the ordinary regression, which has no mediators."""

from typing import NamedTuple

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Equations
from medformula.inference.effects import Effects
from medformula.inference.variance.parts import Noise


class Ordinary(NamedTuple):
    values: Floats
    rows: Floats
    """q × n: the estimates move by these times the score."""
    influence: Floats
    noise: Noise
    """With the small-sample factor of HC1."""


def ordinary(equations: Equations) -> Ordinary:
    """On the covariates of both equations."""
    base, second = equations.marginal, equations.for_outcome
    fit, to_exposure = base.fit, base.to_exposure
    rows = to_exposure @ fit.covariance @ base.rows
    influence = fit.local.score_residuals(rows)
    noise = Noise(
        influence * np.sqrt(len(fit.local.score) / second.dof * second.nesting_factor),
        to_exposure @ fit.covariance @ to_exposure.T,
    )
    return Ordinary(to_exposure @ fit.coefficients, rows, influence, noise)


def ordinary_total(equations: Equations, robust: bool) -> Effects:
    found = ordinary(equations.without_factors())
    covariance = found.noise.covariance(equations.sampling, robust)
    return Effects.stacked({"total": (found.values, equations.sampling.dof)}, covariance)
