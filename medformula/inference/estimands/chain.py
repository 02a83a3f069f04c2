"""In a chain, a block's effect is all that passes through it and through no earlier block."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, zip_longest

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.equations.regression import Regression
from medformula.inference.debias import debias
from medformula.inference.effects import MEDIATORS, OUTCOME
from medformula.inference.variance.parts import (
    Linear,
    Linearised,
    Noise,
    explained_noise,
    mediated_residual,
    mediator_noise,
    outcome_noise,
)
from medformula.inference.working import Working


def by_differences(fits: list[Working]) -> Iterator[Linearised]:
    """For a linear outcome, from fits of the first block, the first two, and so on.

    Each block's effect is what it adds to the indirect effect.
    """
    wholes = [debias(fit, fit.problem.indirect)[0] for fit in fits]
    first, regression = fits[0], fits[0].equations.for_mediators
    own = mediator_noise(first, mediated_residual(first, first.coefficients))
    yield Linearised(
        wholes[0], {OUTCOME: outcome_noise(first, wholes[0].weights), MEDIATORS: [own]}
    )
    for (earlier, before), (later, after) in pairwise(zip(fits, wholes, strict=True)):
        effect = Linear(
            after.values - before.values,
            after.weights - before.weights,
            np.hstack((before.bias, after.bias)),
            after.ridge,
        )
        # The block's own noise was part of the outcome's in the earlier fit.
        contrasts, added = regression.contrasts - before.weights, earlier.residual - later.residual
        if later.method.penalised:
            own = explained_noise(later, contrasts, added, earlier.residual, earlier.noise_variance)
        else:
            dof = regression.dof - len(earlier.coefficients)
            own = Noise.of(contrasts, added, float(added @ added) / dof, regression)
        yield Linearised(effect, {OUTCOME: outcome_noise(later, effect.weights), MEDIATORS: [own]})


def by_products(working: Working, blocks: Ints) -> Iterator[Linearised]:
    """For ratios, which change when a block is left out even if nothing passes through it.

    Through a block and those after it passes β'θ, where β is given the blocks before it.
    """
    equations, numbers = working.equations, blocks[working.mediators.kept]
    rows = working.mediators.take_unadjusted(np.arange(len(numbers)))
    mediated = working.coefficients @ rows

    def given_earlier(number: int) -> Regression:
        earlier = equations.sampling.unweighted(rows[numbers < number]).T
        covariates = np.hstack((equations.mediator_covariates, earlier))
        return replace(equations, mediator_covariates=covariates).for_mediators

    def noise(contrasts: Floats, residual: Floats, fit: Regression) -> Noise:
        return Noise.of(contrasts, residual, float(residual @ residual) / fit.dof, fit)

    fits = [given_earlier(number) for number in np.unique(numbers)]
    for own, later in zip_longest(fits, fits[1:]):
        contrasts, residual, noises = own.contrasts, own.residual(mediated), []
        if later:
            contrasts, rest = own.contrasts - later.contrasts, later.residual(mediated)
            residual, noises = residual - rest, [noise(contrasts, rest, later)]
        effect = debias(working, working.problem.indirect._replace(values=contrasts @ rows.T))[0]
        noises.append(noise(own.contrasts, residual, own))
        yield Linearised(
            effect, {OUTCOME: outcome_noise(working, effect.weights), MEDIATORS: noises}
        )
