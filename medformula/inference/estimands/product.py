"""The indirect effect as the product β'θ, through all the mediators or one block of them."""

from typing import NamedTuple

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.equations import Equations
from medformula.inference import tuning
from medformula.inference.debias import debias, with_direct_ridge
from medformula.inference.effects import FACTORS, MEDIATORS, OUTCOME, SCALE
from medformula.inference.variance.parts import (
    Linearised,
    Noise,
    factor_noise,
    mediated_residual,
    mediator_noise,
    outcome_noise,
    three_effects,
    with_total,
)
from medformula.inference.working import Working, root_of


class Block(NamedTuple):
    """One block's effect, given the others. What passes through those counts as direct."""

    numbers: Ints
    """For each mediator, that of its block."""
    through: int


def product(working: Working, block: Block | None = None) -> Linearised:
    problem = working.problem
    equations = working.equations
    method = working.method
    first = equations.for_mediators
    second = equations.for_outcome
    theta = working.coefficients
    inside, others = np.ones(len(theta)), []
    if block:
        numbers = block.numbers[working.mediators.kept]
        inside = 1.0 * (numbers == block.through)
        rest = np.flatnonzero(np.bincount(numbers[numbers != block.through]))
        others = [problem.indirect.within(numbers == number) for number in rest]

    indirect, direction = debias(working, problem.indirect.within(inside), others)
    removed = indirect
    if problem.reduction or not equations.share_covariates:
        removed = debias(working, problem.direct_beside(inside), others)[0]
    direct = removed.unbiased(working.exposure, problem.contrasts) - removed
    effects = three_effects(indirect, direct)

    mediated = mediated_residual(working, theta * inside)
    beside = mediated_residual(working, theta * (1 - inside)) if block else None
    noises = {
        OUTCOME: outcome_noise(working, effects.weights),
        MEDIATORS: [_in_effects(working, mediated, beside)],
    }
    if equations.n_factors:
        noises[FACTORS] = [_as_direct(factor_noise(working))]
    if problem.reduction:
        if method.penalised:
            effects = with_direct_ridge(effects, working)
            error = _scale_error(indirect.values + direct.values, working.n_selected, equations)
            noises[SCALE] = [_as_direct(Noise.assumed(error[:, None]))]
        return Linearised(effects, noises, directions=[direction], mediated=mediated)

    dof = [np.inf, np.inf if method.penalised else second.dof - len(theta), np.inf]
    plain, exact = equations.without_factors(), {}
    is_same = not equations.n_factors or np.allclose(first.metric, second.metric, 1e-9, 0)
    if plain.share_covariates and is_same:  # the total is then an ordinary coefficient
        variance = float(plain.response @ plain.response) / first.dof
        exact[2] = Noise.of(first.contrasts, plain.response, variance, first)
        dof[2] = first.dof
    return Linearised(effects, noises, dof, exact, [direction], mediated)


def _as_direct(noise: Noise) -> Noise:
    same = np.eye(len(noise.model_based))
    return noise.mapped(with_total(0 * same, same))


def _in_effects(working: Working, mediated: Floats, beside: Floats | None) -> Noise:
    """The error of β̂, which is hEθ. That of any mediators `beside` the block is direct."""
    own = mediator_noise(working, mediated)
    metric = working.equations.for_mediators.metric
    if beside is None:
        return own.mapped(with_total(np.eye(len(metric)), 0 * metric))
    other = mediator_noise(working, beside)
    correlation = mediated @ beside / (np.linalg.norm(mediated) * np.linalg.norm(beside) or 1.0)
    ours = root_of(own.model_based, metric)
    theirs = root_of(other.model_based, metric)
    apart = np.sqrt(max(1 - correlation**2, 0.0))
    roots = with_total(
        np.hstack((ours, 0 * ours)), np.hstack((correlation * theirs, apart * theirs))
    )
    return Noise(with_total(own.influence, other.influence), roots @ roots.T)


def _scale_error(total: Floats, n_selected: int, equations: Equations) -> Floats:
    """Odds and hazard ratios come out too large or small by about the coefficients per event."""
    if equations.is_collapsible:
        return 0 * total
    return total * min(n_selected / equations.informative_events, tuning.MOST_MISSCALED)
