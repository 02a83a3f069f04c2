"""What the variance adds for the errors of a lasso that no residual shows."""

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Equations
from medformula.equations.families import Local
from medformula.inference import tuning
from medformula.solvers import quantile_penalty


def bias_variance(
    n_selected: float, shape: tuple[int, int], noise_variance: float, mediated_variance: float
) -> float:
    """κ: the lasso's usual ‖θ̂ − θ‖², but no more than all that the mediators explain."""
    usual = 2 * n_selected * quantile_penalty(*shape) ** 2 * noise_variance
    return max(min(usual, mediated_variance), tuning.LEAST_BIAS * noise_variance)


def shrinkage_bias(refit: Floats, residual: Floats, noise_variance: float) -> Floats:
    """The shift that least squares on the support would give each estimate, beyond chance.

    It is large where the lenient mediators share a strong factor with others that the lasso
    shrinks, and so take up part of their effect.
    """
    shifts = refit @ residual
    chance = tuning.SHIFT_BY_CHANCE**2 * noise_variance * np.vecdot(refit, refit)
    return np.sign(shifts) * np.sqrt(np.maximum(shifts**2 - chance, 0.0))


def unshrinking(local: Local, reached: Floats) -> float:
    """σ_E² over the variance of Xθ̂, which `reached` the outcome, under a likelihood's lasso."""
    size = float(reached @ local.times_information(reached))
    return (1 + max(float(reached @ local.score), 0.0) / size) ** 2 if size > 0 else 1.0


def scale_error(total: Floats, n_selected: int, equations: Equations) -> Floats:
    """Odds and hazard ratios come out too large or small by about the coefficients per event."""
    if equations.is_collapsible:
        return 0 * total
    return total * min(n_selected / equations.informative_events, tuning.MOST_MISSCALED)
