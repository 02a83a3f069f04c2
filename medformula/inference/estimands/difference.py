"""The indirect effect in a case-control sample: the total less the direct effect.

For a rare outcome, the fit without mediators gives the total whatever the sampling.
"""

import numpy as np

from medformula.inference.debias import debias, with_direct_ridge
from medformula.inference.effects import MEDIATORS, OUTCOME
from medformula.inference.estimands.ordinary import ordinary
from medformula.inference.variance.parts import (
    Linearised,
    Noise,
    outcome_noise,
    three_effects,
    with_total,
)
from medformula.inference.working import Working

NO_BLOCKS = (
    "With this many mediators, a case-control sample gives no valid effect of one block or set "
    "given the others. Fit each alone, or use few enough for maximum likelihood."
)


def difference(working: Working) -> Linearised:
    problem, equations, reduction = working.problem, working.equations, working.problem.reduction
    assert reduction
    removed, direction = debias(working, problem.direct)
    direct = removed.unbiased(working.exposure, problem.contrasts) - removed
    plain = ordinary(equations)
    weights = reduction.scale * reduction.apply(plain.rows)
    total = direct.unbiased(plain.values, weights)
    effects = three_effects(total - direct, direct)
    if working.method.penalised:
        effects = with_direct_ridge(effects, working)

    # What the mediators add to the chance of being a case is noise to the total.
    mediated = (plain.influence - working.scores(weights)) * np.sqrt(working.shrinkage_correction)
    noises = {
        OUTCOME: outcome_noise(working, effects.weights),
        MEDIATORS: [Noise.observed(with_total(mediated, 0 * mediated))],
    }
    return Linearised(effects, noises, exact={2: plain.noise}, directions=[direction])
