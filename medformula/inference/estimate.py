"""One fit, from arrays to effects, their covariance and the joint test."""

import numpy as np

from medformula.common.arrays import Floats, Ints, Progress
from medformula.equations import Equations
from medformula.errors import DataError
from medformula.inference.interaction import interaction_estimate
from medformula.inference.latent import leading_factors
from medformula.inference.likelihood.effects import likelihood_estimate
from medformula.inference.linear import linear_estimate
from medformula.inference.options import Options
from medformula.inference.problem import Problem
from medformula.inference.record import Estimate
from medformula.inference.shortcut import applies, plain_estimates
from medformula.inference.standardise import Standardised

_FEWEST_DOF = 2


def estimate(
    mediators: Floats,
    equations: Equations,
    options: Options,
    *,
    blocks: Ints | None = None,
    through: int = 0,
    progress: Progress | None = None,
) -> Estimate:
    """Fit the model.

    With `blocks` (a number for each mediator), the indirect effect is that of the block `through`,
    given the others, and the direct effect is all the rest.
    """
    if (dof := min(equations.for_mediators.dof, equations.for_outcome.dof)) < _FEWEST_DOF:
        raise DataError(
            f"Too few rows: {len(mediators):,} leave {dof} degrees of freedom after the exposure "
            "and covariates. Use fewer covariates, or more rows."
        )
    is_plain = blocks is None and applies(mediators.shape[1], equations, options)
    if is_plain:
        rows = np.array(mediators.T[None], np.float64, order="C")
        if found := plain_estimates(rows, equations, options)[0]:
            return found
    equations = with_factors(mediators, equations, options)
    columns = Standardised(mediators, equations, progress)
    problem = Problem(columns, equations, options, blocks, through, progress)
    if equations.interacts:
        return interaction_estimate(problem, mediators)
    return (linear_estimate if equations.outcome.family.is_linear else likelihood_estimate)(problem)


def with_factors(mediators: Floats, equations: Equations, options: Options) -> Equations:
    """With the latent factors that were asked for, unless the equations have them already."""
    if not options.latent or equations.n_factors:
        return equations
    return equations.with_factors(leading_factors(mediators, equations, options.latent))
