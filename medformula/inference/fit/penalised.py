"""The lasso of a likelihood, by proximal Newton steps on a working set of mediators."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations.families import Likelihood, Local
from medformula.equations.regression import MOST_STEPS, RIDGE, is_no_worse
from medformula.solvers import Columns, DenseColumns, SolverError
from medformula.solvers.lasso import lasso

_GRID = 1.3
_SETTLED = 1e-9  # the squared length of a step, in standard errors
_ROUGH = 1.0  # the same, for a first look at the mediators outside the working set
_MOST_ADDED = 100  # to the working set at once; correlated mediators all seem needed at first
_FAILURE = (
    "The lasso did not settle, so no result is given. A mediator probably has extreme values: "
    "transform the block, as with log1p() or rank_normal()."
)


@dataclass(frozen=True, eq=False)
class Penalised:
    free: Floats
    """The coefficients of H."""
    theta: Floats
    local: Local
    dispersion: float
    """The noise's variance over the likelihood's own."""


def dispersion_at(local: Local, usual: float) -> float:
    """The mean square of the score over its `usual` value, rounded up to a coarse grid.

    On the grid, the search for a penalty that agrees with its own fit ends after a few steps.
    """
    excess = max(float(np.mean(local.score**2)) / usual, 1.0)
    return float(_GRID ** np.ceil(np.log(excess) / np.log(_GRID)))


def penalised(
    likelihood: Likelihood,
    rows: Floats,
    columns: Columns,
    start: Penalised,
    penalty: float,
    dispersion_of: Callable[[Local], float],
) -> Penalised:
    """Minimise loss/n + λ‖θ‖₁, with the `rows` free.

    λ is `penalty` times the root of the dispersion, which falls as the fit explains more.
    """
    n, p = columns.shape
    free, theta, local = start.free, start.theta.copy(), start.local
    dispersion, settled = start.dispersion, False
    working = np.flatnonzero(theta)
    for _ in range(MOST_STEPS):
        slopes = np.abs(columns.correlate(local.score)) / n
        slopes[working] = -1.0
        level = penalty * np.sqrt(dispersion)
        missed = int((slopes > level * (1 + 1e-8)).sum())
        if settled and not missed:
            if dispersion <= (lower := dispersion_of(local)):
                return Penalised(free, theta, local, dispersion)
            dispersion, level = lower, penalty * np.sqrt(lower)
        if more := min(min(missed, n // 4, _MOST_ADDED) + 16, p - len(working)):
            working = np.r_[working, np.argpartition(slopes, -more)[-more:]]
        steps = _Steps(likelihood, rows, columns.take(working), level)
        settled = missed <= 8
        enough = dispersion * (_SETTLED if settled else _ROUGH)
        free, theta[working], local = steps.run(free, theta[working], local, enough)
    raise SolverError(_FAILURE)


@dataclass(frozen=True, eq=False)
class _Steps:
    likelihood: Likelihood
    front: Floats
    rows: Floats
    penalty: float

    def run(
        self, free: Floats, theta: Floats, local: Local, enough: float
    ) -> tuple[Floats, Floats, Local]:
        for _ in range(MOST_STEPS):
            to_free, to_theta, length = self._aim(free, theta, local)
            before, share = self._cost(free, theta, local), 1.0
            while True:
                point = free + share * (to_free - free), theta + share * (to_theta - theta)
                local = self.likelihood(point[0] @ self.front + point[1] @ self.rows)
                if share < 1e-9 or is_no_worse(self._cost(*point, local), before):
                    break
                share /= 2
            free, theta = point
            if length < enough:
                return free, theta, local
        raise SolverError(_FAILURE)

    def _cost(self, free: Floats, theta: Floats, local: Local) -> float:
        size = len(local.score) * self.penalty * np.abs(theta).sum()
        return float(local.loss + RIDGE * (free @ free) / 2 + size)

    def _aim(self, free: Floats, theta: Floats, local: Local) -> tuple[Floats, Floats, float]:
        """The weighted lasso's solution, and the squared length of the step to it."""
        design, residual = local.newton_problem(np.vstack((self.front, self.rows)))
        k, m, n = len(free), len(theta), len(residual)
        # The ridge on the free coefficients is k more rows, which are zero elsewhere.
        mapped = np.zeros((k + m, n + k))
        mapped[:, :n] = design
        mapped[:k, n:] = np.sqrt(RIDGE) * np.eye(k)
        fitted = np.concatenate((free, theta)) @ mapped
        response = np.concatenate((fitted[:n] + residual, np.zeros(k)))
        basis, factor = np.linalg.qr(mapped[:k].T)
        overlaps, target = mapped[k:] @ basis, response @ basis
        rest = DenseColumns((mapped[k:] - overlaps @ basis.T).T)
        new = lasso(rest, response - basis @ target, self.penalty * len(local.score) / (n + k))
        new_free = np.linalg.solve(factor, target - new @ overlaps)
        step = np.concatenate((new_free, new)) @ mapped - fitted
        return new_free, new, float(step @ step)
