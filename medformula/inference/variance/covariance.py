"""The covariance of any estimand."""

from medformula.common.arrays import Floats
from medformula.equations import Equations
from medformula.inference.coding import rescaling
from medformula.inference.estimands.linearised import Linearised
from medformula.inference.options import Options


def covariance(parts: Linearised, equations: Equations, options: Options) -> Floats:
    """Sampling error, plus the allowance for bias, plus the ridge."""
    sampling, bias, ridge = equations.sampling, parts.effects.bias, parts.effects.ridge
    matrix = bias @ bias.T + options.tau * (ridge @ ridge.T)
    for noise in parts.noises:
        matrix += noise.covariance(sampling, options.robust)
    for position, noise in parts.exact.items():
        # The effect gets the variance of its own regression, and keeps its correlations.
        exact = noise.covariance(sampling, options.robust)
        own = slice(position * len(exact), (position + 1) * len(exact))
        change = rescaling(matrix[own, own], exact, equations.for_outcome.metric)
        matrix[own] = change @ matrix[own]
        matrix[:, own] = matrix[:, own] @ change.T
        matrix[own, own] = exact
    return matrix
