"""The scaled lasso, which estimates the noise level along with the coefficients."""

import math
from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from medformula.common.arrays import Floats
from medformula.solvers.columns import Columns
from medformula.solvers.path import FAILURE, PathPoint, SolverError, descend

# Where a working set is checked on the way down, as shares of the largest useful penalty.
_CHECKS = np.append(0.9 ** np.arange(1, 100), 0.0)


@dataclass(frozen=True)
class LassoFit:
    """Coefficients θ̂, their residual r, and the penalty λ₀σ̂ at which they were found."""

    coefficients: Floats
    residual: Floats
    penalty: float
    rank: int
    """The number of selected columns (ŝ), counting copies of one column once."""


@lru_cache(maxsize=4096)
def quantile_penalty(n: int, p: int) -> float:
    """λ₀ = L√(2/n), where L = −Φ⁻¹(min((L⁴ + 2L²)/p, 0.99))."""
    level, previous = (0.5, 0.5) if p == 1 else (0.1, 0.0)
    steps = 0
    while abs(level - previous) > 1e-3:
        share = min((level**4 + 2 * level**2) / p, 0.99)
        pull = 0.5 if steps < 200 else 0.25  # the plain average cycles for ever at p = 2
        previous, level = level, level - pull * (level + NormalDist().inv_cdf(share))
        steps += 1
    return level * math.sqrt(2 / n)


def scaled_lasso(columns: Columns, response: Floats, noise_multiple: float) -> LassoFit:
    """Minimise ‖y − Xθ‖²/2n + λ₀σ‖θ‖₁ at the fixed point σ² = ‖y − Xθ‖²/n.

    Copies of a selected column share its coefficient equally, so that the answer does not depend
    on the order of the columns.
    """
    n, p = columns.shape
    linear = columns.correlate(response) / n
    point = descend(
        columns,
        linear,
        np.abs(linear).max() * _CHECKS,
        noise_multiple=noise_multiple,
        mean_square=float(response @ response) / n,
    )
    coefficients = np.zeros(p)
    coefficients[point.active] = point.weights
    rank = int(np.count_nonzero(point.weights))
    if rank:
        _share_among_copies(coefficients, point, columns)
    residual = response - point.fitted
    penalty = noise_multiple * math.sqrt(residual @ residual / n)
    return LassoFit(coefficients, residual, penalty, rank)


def lasso(columns: Columns, response: Floats, penalty: float) -> Floats:
    """Minimise ‖y − Xθ‖²/2n + λ‖θ‖₁."""
    n, p = columns.shape
    coefficients = np.zeros(p)
    if p:
        linear = columns.correlate(response) / n
        checks = np.abs(linear).max() * _CHECKS
        point = descend(columns, linear, np.append(checks[checks > penalty], penalty))
        if point.penalty > penalty:
            raise SolverError(FAILURE)
        coefficients[point.active] = point.weights
        if coefficients.any():
            _share_among_copies(coefficients, point, columns)
    return coefficients


def _share_among_copies(coefficients: Floats, point: PathPoint, columns: Columns) -> None:
    tied = (np.abs(point.correlations) >= point.penalty * (1 - 1e-7)).nonzero()[0]
    if len(tied) <= len(point.active) or point.penalty == 0:
        return
    candidates = columns.take(tied) * np.sign(point.correlations[tied])[:, None]
    originals = columns.take(point.active) * point.signs[:, None]
    for position, original, weight in zip(point.active, originals, point.weights, strict=True):
        distances = np.linalg.norm(candidates - original, axis=1)
        copies = tied[distances <= 1e-9 * columns.norms[position]]
        coefficients[copies] = abs(weight) * np.sign(point.correlations[copies]) / len(copies)
