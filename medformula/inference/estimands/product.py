"""The indirect effect as the product β'θ, through all the mediators or one block of them."""

from typing import NamedTuple

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.inference.coding import rescaling, root_of
from medformula.inference.estimands.linearised import (
    Linearised,
    debias,
    outcome_noise,
    three_effects,
    with_total,
)
from medformula.inference.fit.working import Working
from medformula.inference.variance.allowances import scale_error, unshrinking
from medformula.inference.variance.sandwich import Noise, sandwich


class Block(NamedTuple):
    """One block's effect, given the others. What passes through those counts as direct."""

    numbers: Ints
    """For each mediator, that of its block."""
    through: int


def product(working: Working, block: Block | None = None) -> Linearised:
    problem, equations, method = working.problem, working.equations, working.method
    first, second, theta = equations.for_mediators, equations.for_outcome, working.coefficients
    inside, others = np.ones(len(theta)), []
    if block:
        numbers = block.numbers[working.mediators.kept]
        inside = 1.0 * (numbers == block.through)
        rest = np.flatnonzero(np.bincount(numbers[numbers != block.through]))
        others = [problem.indirect.within(numbers == number) for number in rest]

    indirect, direction = debias(working, problem.indirect.within(inside), others)
    removed = indirect
    if problem.local or not equations.share_covariates:
        loading = problem.direct.within(inside)
        # The overlap belongs to the exposure's own coefficient, whichever the block.
        values = working.mediators.outcome_loadings * inside + problem.overlap
        removed = debias(working, loading._replace(values=values), others)[0]
    direct = removed.unbiased(working.exposure, problem.contrasts) - removed
    effects = three_effects(indirect, direct)

    mediated = _reaching(working, theta * inside)
    beside = _reaching(working, theta * (1 - inside)) if block else None
    noises = [*outcome_noise(working, effects.weights), _mediator_noise(working, mediated, beside)]
    if equations.n_factors:
        noises.append(_as_direct(_factor_noise(working)))
    if problem.local:
        if method.penalised:
            error = scale_error(indirect.values + direct.values, working.n_selected, equations)
            noises.append(_as_direct(Noise.assumed(error[:, None])))
        return Linearised(effects, noises, directions=[direction], mediated=mediated)

    dof = [np.inf, np.inf if method.penalised else second.dof - len(theta), np.inf]
    plain, exact = equations.without_factors(), {}
    is_same = not equations.n_factors or np.allclose(first.metric, second.metric, 1e-9, 0)
    if plain.share_covariates and is_same:  # the total is then an ordinary coefficient
        variance = float(plain.response @ plain.response) / first.dof
        exact[2] = Noise.of(first.contrasts, plain.response, variance)
        dof[2] = first.dof
    return Linearised(effects, noises, dof, exact, [direction], mediated)


def _as_direct(noise: Noise) -> Noise:
    same = np.eye(len(noise.model_based))
    return noise.mapped(with_total(0 * same, same))


def _reaching(working: Working, coefficients: Floats) -> Floats:
    """Eθ: the mediators' own noise, as it reaches the outcome."""
    equations, mediators = working.equations, working.mediators
    if equations.share_covariates:
        return mediators.combine(coefficients)
    return equations.for_mediators.residual(mediators.combine_unadjusted(coefficients))


def _mediator_noise(working: Working, mediated: Floats, beside: Floats | None) -> Noise:
    """The error of β̂, which is hEθ. That of any mediators `beside` the block is direct."""
    own, metric = _through(working, mediated), working.equations.for_mediators.metric
    if beside is None:
        return own.mapped(with_total(np.eye(len(metric)), 0 * metric))
    other = _through(working, beside)
    correlation = mediated @ beside / (np.linalg.norm(mediated) * np.linalg.norm(beside) or 1.0)
    ours, theirs = root_of(own.model_based, metric), root_of(other.model_based, metric)
    apart = np.sqrt(max(1 - correlation**2, 0.0))
    roots = with_total(
        np.hstack((ours, 0 * ours)), np.hstack((correlation * theirs, apart * theirs))
    )
    return Noise(with_total(own.influence, other.influence), roots @ roots.T)


def _through(working: Working, mediated: Floats) -> Noise:
    """hEθ, from an estimate of Eθ that a lasso makes too small."""
    equations, method, local = working.equations, working.method, working.problem.local
    first, residual = equations.for_mediators, working.residual
    if local or not method.penalised:
        variance = float(mediated @ mediated) / first.dof
        if local and method.penalised:
            variance *= unshrinking(
                local, working.mediators.unweighted.combine(working.coefficients)
            )
        return Noise.of(first.contrasts, mediated, variance)
    # Its variance is that of all the noise, less that of the outcome's own.
    both = mediated + first.residual(residual)
    whole = float(both @ both) / (first.dof if method.standardised else len(both))
    variance = max(whole - working.noise_variance, 0.0)
    noise = Noise.of(first.contrasts, mediated if mediated.any() else both, variance or 1.0)
    if not working.options.robust:
        return noise.mapped(np.eye(len(first.metric)) * (variance > 0))
    of_both, of_outcome, given = (
        sandwich(each.influence, equations.sampling)
        for each in (
            Noise.of(first.contrasts, both, whole),
            Noise.of(first.contrasts, residual, working.noise_variance),
            noise,
        )
    )
    root = root_of(of_both - of_outcome, first.metric)
    return noise.mapped(rescaling(given, root @ root.T, first.metric))


def _factor_noise(working: Working) -> Noise:
    """The factors are orthogonal to the exposure by construction, and real ones only on average."""
    equations, first = working.equations, working.equations.for_mediators
    predictor = equations.outcome.values if working.predictor is None else working.predictor
    rest = equations.sampling.weighted(predictor)
    rest = rest - working.mediators.combine_unadjusted(working.coefficients)
    along = equations.without_factors().for_outcome.residual(rest)
    along -= equations.for_outcome.residual(rest)
    return Noise.of(first.contrasts, along, float(along @ along) / first.dof)
