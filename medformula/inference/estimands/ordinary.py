"""The exposure's coefficient in the ordinary regression, which has no mediators."""

from typing import NamedTuple

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Equations, Estimand
from medformula.inference.effects import BIAS, RIDGE, SCALE, Effects
from medformula.inference.record import Estimate
from medformula.inference.variance.parts import Noise
from medformula.inference.working import unmediated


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


def attenuation(found: Estimate, equations: Equations, robust: bool) -> Effects:
    """The ordinary total less the direct effect, as "indirect", and that total.

    The two fits share their rows, so the covariance is a sandwich of each row's part in both.
    """
    plain, q = equations.without_factors(), len(found.beta)
    is_plain = equations.is_linear and equations.same_covariates and not equations.interacts
    if is_plain or equations.sampling.estimand is Estimand.DIFFERENCE:
        return found.effects.of("indirect", "total")
    by_row, direct = found.by_row, slice(q, 2 * q)
    assert by_row
    assert found.variance
    if equations.is_linear:
        plain = plain.fully_adjusted()
        fit, response = plain.for_outcome, plain.response
        total = unmediated(plain)
        variance = float(response @ response) / fit.dof
        influence = Noise.of(fit.contrasts, response, variance, fit).influence
    else:
        own = ordinary(plain)
        total, influence = own.values, own.noise.influence if robust else own.influence
    if by_row.influence is None:
        noise = by_row.weights[direct], by_row.residual, found.noise_variance
        of_direct = Noise.of(*noise, equations.for_outcome).influence
    else:
        of_direct = by_row.influence[direct]
    covariance = equations.sampling.sandwich(np.vstack((influence - of_direct, influence)))
    for name in {BIAS, RIDGE, SCALE} & found.variance.parts.keys():
        covariance[:q, :q] += found.variance.parts[name][direct, direct]
    dof = equations.sampling.dof
    rows = {"indirect": (total - found.effects.values[direct], dof), "total": (total, dof)}
    return Effects.stacked(rows, covariance)
