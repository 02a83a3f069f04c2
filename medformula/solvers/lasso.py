"""The lasso and the scaled lasso: the homotopy on a working set, checked against all columns."""

import math
from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.errors import MedformulaError
from medformula.solvers.columns import Columns

# Where a working set is checked on the way down, as shares of the largest useful penalty.
_CHECKS = np.append(0.9 ** np.arange(1, 100), 0.0)
_TOLERANCE = 1e-8
_STEPS_PER_CHECK = 16
_MOST_ADDED = 800
_NO_LIMIT = 2**31 - 1
FAILURE = (
    "The lasso failed its optimality conditions, so no result is given. The mediators are probably "
    "collinear to within rounding error, or on wildly different scales: leave out near-copies, or "
    "rescale."
)


class SolverError(MedformulaError):
    """An answer failed its optimality conditions, and was not used."""


@dataclass(frozen=True)
class PathPoint:
    """A minimiser v of ‖Dv‖²/2n − b'v + λ‖v‖₁."""

    penalty: float
    active: Ints
    signs: Floats
    weights: Floats
    """v on the active columns."""
    fitted: Floats
    """Dv."""
    correlations: Floats
    """b − D'Dv/n, for every column."""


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


def descend(
    columns: Columns,
    linear: Floats,
    stops: Floats,
    *,
    noise_multiple: float = 0.0,
    mean_square: float = 0.0,
) -> PathPoint:
    """The solution at the last of the falling penalties `stops` at which there is one.

    A stop whose solution is too ill-conditioned to pass its check counts as having none. If no
    stop has one, the answer is v = 0 at the penalty max |b|. With `noise_multiple` and
    `mean_square`, the descent ends at the scaled lasso's fixed point, or raises.

    A problem that is unbounded on some columns is unbounded on all, and a solution on some that
    meets the conditions of all is the solution. So the working set changes only the time taken.
    """
    from medformula.solvers import homotopy

    n, p = columns.shape
    urgency = np.abs(linear)
    top = float(urgency.max())
    nothing = np.empty(0)
    point = PathPoint(top, np.empty(0, np.intp), nothing, nothing, np.zeros(n), linear)
    remaining = stops[stops < top]
    while len(remaining):
        spare = _spare_columns(len(point.active), p)
        working = _most_urgent(urgency, point.active, spare)
        start = working.searchsorted(point.active)
        rows = columns.take(working)
        while True:
            status, passed, penalty, slots, signs, weights = homotopy.follow(
                rows,
                columns.norms[working],
                linear[working],
                columns.rank,
                start,
                point.signs,
                point.penalty,
                remaining,
                _STEPS_PER_CHECK if len(working) < p else _NO_LIMIT,
                noise_multiple,
                mean_square,
            )
            if noise_multiple and status in (homotopy.STALLED, homotopy.UNBOUNDED):
                raise SolverError(FAILURE)
            if not noise_multiple and not passed:
                return point
            fitted = weights @ rows.take(slots, axis=0)
            correlations = linear - columns.correlate(fitted) / n
            reached = PathPoint(penalty, working[slots], signs, weights, fitted, correlations)
            if _is_clearly_optimal(reached):
                break
            if len(added := _overlooked(reached, columns, linear, working, spare)):
                working = np.concatenate((working, added))
                rows = np.concatenate((rows, columns.take(added)))
            elif not len(_violations(reached, columns, linear)):
                break
            elif noise_multiple:
                raise SolverError(FAILURE)
            elif not len(remaining := remaining[: passed - 1]):
                return point
        if status != homotopy.PAUSED:
            return reached
        # Columns are ranked by where their correlation is heading, as well as by where it is.
        urgency = np.maximum(np.abs(correlations), np.abs(2 * correlations - point.correlations))
        point, remaining = reached, remaining[passed:]
    return point


def _overlooked(
    point: PathPoint, columns: Columns, linear: Floats, working: Ints, most: int
) -> Ints:
    """The columns to add to a working set: the worst offenders, and the next in line."""
    urgency = np.abs(point.correlations)
    urgency[working] = -1.0
    beyond = (urgency > point.penalty * (1 + _TOLERANCE)).nonzero()[0]
    excess = urgency[beyond] - point.penalty
    if not (missed := np.count_nonzero(excess > _rounding(point, columns, linear, beyond))):
        return beyond[:0]
    count = min(2 * int(missed) + 16, 2 * most, _MOST_ADDED, len(urgency) - len(working))
    return urgency.argpartition(-count)[-count:]


def _spare_columns(n_active: int, p: int) -> int:
    """How many inactive columns to work on: more make each step dearer, fewer need more checks."""
    spare = 32 + int(2 * np.sqrt(p)) + n_active
    return p if p <= 2 * (spare + n_active) else spare


def _most_urgent(urgency: Floats, active: Ints, count: int) -> Ints:
    """The active columns and the `count` most urgent others, in order of position."""
    count += len(active)
    if count >= len(urgency):
        return np.arange(len(urgency))
    urgency[active] = np.inf
    chosen = urgency.argpartition(-count)[-count:]
    chosen.sort()
    return chosen


def _is_clearly_optimal(point: PathPoint) -> bool:
    """The quick test, which allows nothing for rounding in long columns."""
    least, most = point.penalty * (1 - _TOLERANCE), point.penalty * (1 + _TOLERANCE)
    if not np.abs(point.correlations).max() <= most:
        return False
    held = point.signs * point.correlations[point.active] >= least
    return np.count_nonzero(held & (point.signs * point.weights >= 0)) == len(held)


def _violations(point: PathPoint, columns: Columns, linear: Floats) -> Ints:
    """The columns whose optimality condition fails, from the answer and the data alone."""
    excess = np.abs(point.correlations) - point.penalty
    excess[point.active] = np.abs(point.correlations[point.active] - point.penalty * point.signs)
    lengths = point.signs * point.weights * columns.norms[point.active]
    excess[point.active[lengths < -_TOLERANCE * np.linalg.norm(point.fitted)]] = np.inf
    suspects = np.flatnonzero(~(excess <= _TOLERANCE * point.penalty))  # NaN is suspect too
    return suspects[~(excess[suspects] <= _rounding(point, columns, linear, suspects))]


def _rounding(point: PathPoint, columns: Columns, linear: Floats, some: Ints) -> Floats:
    """How far from its bound rounding alone may leave each of some correlations."""
    size = float(point.fitted @ point.fitted) ** 0.5 / columns.shape[0]
    return _TOLERANCE * (np.abs(linear[some]) + columns.norms[some] * size)
