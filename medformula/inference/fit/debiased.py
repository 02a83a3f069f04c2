"""The default for a linear outcome: a ridge direction, and a lenient scaled lasso."""

from functools import cache, partial

import numpy as np

from medformula.common.arrays import Floats
from medformula.inference.fit.design_effect import design_effect
from medformula.inference.fit.direction import RidgeDirections
from medformula.inference.fit.lenience import lenience
from medformula.inference.fit.pilot import Pilot, fit_pilot
from medformula.inference.fit.standardise import Standardised
from medformula.inference.fit.working import Loading, Problem, Working, unmediated
from medformula.inference.methods import DEBIASED
from medformula.inference.options import Options
from medformula.inference.variance.allowances import bias_variance
from medformula.solvers.columns import Divided


def debiased(
    mediators: Standardised,
    options: Options,
    loading: Loading | None = None,
    effect: float | None = None,
) -> Working:
    """The `loading` and the design `effect` are the mediators' own, unless they are given."""
    equations, problem = mediators.equations, Problem.linear(mediators)
    response, dof = equations.response, equations.for_outcome.dof
    effect = effect or design_effect(mediators)
    loadings = [loading] if loading else problem.loadings
    directions = RidgeDirections(problem, options)
    factors, most_lenient = lenience(directions, loadings, dof / effect)
    pilot = fit_pilot(Divided(mediators, factors), response, options.pilot, dof / effect)
    noise_variance = pilot.noise_sum / max(dof - _unpenalised(pilot, factors), 1)
    mediated = float(response @ response) / dof - noise_variance
    return Working(
        DEBIASED,
        options,
        problem,
        pilot.coefficients / factors,
        pilot.residual,
        noise_variance,
        partial(directions.given, pilot.support),
        pilot.n_selected,
        unmediated(equations),
        design_effect=effect,
        bias_variance=bias_variance(pilot.rank * effect, mediators.shape, noise_variance, mediated),
        lenient=most_lenient,
        is_unidentified=cache(partial(directions.cannot_correct, loadings[0])),
    )


def _unpenalised(pilot: Pilot, factors: Floats) -> float:
    """Degrees of freedom: what escapes the penalty takes up noise, as in least squares."""
    return pilot.rank * float(np.mean(1 - factors[pilot.support])) if pilot.rank else 0.0
