"""What a confounder of the mediators and the outcome would do to the indirect effect."""

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Equations
from medformula.inference.record import Estimate

RARE = 0.15


def bias_units(found: Estimate, equations: Equations) -> Floats:
    """For each term, the bias where ρ/√(1 − ρ²) is 1.

    ρ is the correlation of the outcome's error with the direction w. With one mediator, w is
    turned to point as the mediator does, which makes this Imai's ρ.
    """
    assert found.by_row
    (q, p), n = found.beta.shape, len(found.residual)
    is_exact = not found.method.penalised and equations.is_linear
    variance: Floats | float
    variance = float(np.mean(found.by_row.residual**2)) if is_exact else found.noise_variance
    if found.level_variances is not None and not is_exact:
        variance = found.level_variances[1:]
    units = np.sqrt(variance * n) * np.linalg.norm(found.by_row.weights[:q], axis=1)
    return units * np.sign(found.beta[:, 0]) if p == 1 else units


def bias_at(rho: Floats, unit: float) -> Floats:
    return unit * rho / np.sqrt(1 - rho**2)


def rho_for(bias: Floats | float, unit: Floats | float) -> Floats:
    """The ρ that gives a bias."""
    length = np.hypot(bias, unit)
    return np.where(np.less(unit, 0), -1, 1) * bias / np.where(length > 0, length, 1.0)


def e_value(log_ratio: Floats, equations: Equations) -> Floats:
    """VanderWeele and Ding's, after their conversion to a risk ratio if the outcome is common."""
    outcome, ratio = equations.outcome, np.exp(np.minimum(np.abs(log_ratio), 300))
    is_common = np.average(outcome.values, weights=equations.sampling.weights) > RARE
    if is_common and not (outcome.family.is_collapsible or equations.sampling.assumes_rare_outcome):
        root = np.sqrt(ratio)
        ratio = (
            np.expm1(root * np.log(0.5)) / np.expm1(np.log(0.5) / root)
            if outcome.family.needs_times
            else root
        )
    return ratio + np.sqrt(ratio) * np.sqrt(np.maximum(ratio - 1, 0))
