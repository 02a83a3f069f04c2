"""The debiased fit of any family, and the correction of a product Gθ̂."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from medformula.common.arrays import Floats
from medformula.inference import tuning
from medformula.inference.directions import RidgeDirections, penalty_factors
from medformula.inference.methods import DEBIASED
from medformula.inference.options import Options
from medformula.inference.pilots.lasso import ScaledLasso
from medformula.inference.pilots.likelihood import LikelihoodLasso
from medformula.inference.prepare import FromDisk, Prepared
from medformula.inference.screening import Screen
from medformula.inference.variance.parts import Linear, with_total
from medformula.inference.working import Direction, Loading, Pilot, Working, principal_axes
from medformula.solvers import quantile_penalty
from medformula.solvers.columns import Divided


def debiased(
    mediators: Prepared,
    options: Options,
    loading: Loading | None = None,
    design_effect: float | None = None,
) -> Working:
    """A lasso with penalty factors, and ridge directions to correct it.

    The factors come from the fit without mediators, and the directions from the lasso's own. The
    `loading` and the `design_effect` are those of the mediators, unless they are given.
    """
    design_effect = design_effect or mediators.design_effect()
    kind = ScaledLasso if mediators.equations.is_linear else LikelihoodLasso
    lasso = kind(mediators, options, design_effect)
    screen = None
    if isinstance(mediators, FromDisk) and options.pilot is None:
        screen = Screen(mediators, lasso)
    loadings = [loading] if loading else lasso.start.loadings
    first = RidgeDirections(lasso.start, options)
    factors, least_penalised = penalty_factors(first, loadings, lasso.information)

    columns = Divided(lasso.columns, factors)
    if screen:
        screen.add(least_penalised)
    while True:
        pilot = lasso.fit(screen.columns(columns) if screen else columns, factors)
        is_same = pilot.problem is lasso.start
        directions = first if is_same else RidgeDirections(pilot.problem, options)
        if screen is None:
            break
        # The check of the other mediators shares its pass with the products that come next.
        screen.mediators.expect(np.vstack((pilot.score, pilot.problem.overlapping)))
        directions.given(pilot.support, (loading or pilot.problem.indirect).on_axes(), ())
        if not screen.has_missed(pilot, factors):
            break

    return Working(
        DEBIASED,
        options,
        pilot.problem,
        pilot.coefficients,
        pilot.residual,
        pilot.noise_variance,
        partial(directions.given, pilot.support),
        pilot.n_selected,
        pilot.exposure + pilot.problem.overlap @ pilot.coefficients,
        pilot.predictor,
        design_effect=design_effect,
        bias_variance=bias_variance(pilot),
        shrinkage_correction=pilot.shrinkage_correction,
        least_penalised=least_penalised,
        is_unidentified=cache(partial(directions.cannot_correct, loadings[0])),
    )


def bias_variance(pilot: Pilot) -> float:
    """κ: the lasso's usual ‖θ̂ − θ‖², but no more than all that the mediators explain."""
    penalty = quantile_penalty(*pilot.problem.columns.shape)
    usual = 2 * pilot.sparsity * penalty**2 * pilot.noise_variance
    return max(min(usual, pilot.mediated_variance), tuning.LEAST_BIAS * pilot.noise_variance)


def debias(
    working: Working, loading: Loading, others: Sequence[Loading] = ()
) -> tuple[Linear, Direction]:
    """Gθ̂ + ur."""
    if working.method.standardised:
        to_axes, from_axes = principal_axes(loading.values, loading.root)
    else:  # the paper corrects each column as it is coded
        to_axes = from_axes = np.eye(len(loading.values))
    direction = working.direction(loading.mapped(to_axes), [each.on_axes() for each in others])
    values = loading.values @ working.coefficients
    values += from_axes @ direction.correction @ working.residual
    bias = np.sqrt(working.bias_variance / len(working.coefficients)) * direction.remainder
    if direction.refit is not None:
        shift = shrinkage_bias(direction.refit, working.residual, working.noise_variance)
        bias = np.column_stack((bias, shift))
    ridge = _ridge(working, loading)
    if working.problem.reduction:
        # What the direction corrects is in the sampling error already, as without a penalty.
        ridge = ridge * np.sqrt(np.clip(1 - direction.corrected_share, 0, 1))
    return Linear(values, from_axes @ direction.weights, from_axes @ bias, ridge), direction


def _ridge(working: Working, loading: Loading) -> Floats:
    """A root of the whole ridge at τ = 1."""
    if not working.method.penalised:
        return loading.root[:, :0]
    if working.method.standardised:
        return np.sqrt(tuning.RIDGE_SHARE * working.noise_variance) * loading.root
    return np.eye(len(loading.values)) / np.sqrt(len(working.residual))


def with_direct_ridge(effects: Linear, working: Working) -> Linear:
    """A likelihood's direct and total effects keep a whole ridge, however much is corrected."""
    ridge = _ridge(working, working.problem.direct)
    return replace(effects, ridge=np.hstack((effects.ridge, with_total(0 * ridge, ridge))))


def shrinkage_bias(refit: Floats, residual: Floats, noise_variance: float) -> Floats:
    """The shift that least squares on the support would give each estimate, beyond chance.

    It is large where the least penalised mediators share a strong factor with others that the
    lasso shrinks, and so take up part of their effect.
    """
    shifts = refit @ residual
    chance = tuning.SHIFT_BY_CHANCE**2 * noise_variance * np.vecdot(refit, refit)
    return np.sign(shifts) * np.sqrt(np.maximum(shifts**2 - chance, 0.0))
