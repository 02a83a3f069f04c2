"""The default's direction: a ridge regression of the loading on the rows of X."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.inference import tuning
from medformula.inference.fit.working import Direction, Loading, Problem
from medformula.inference.options import Options
from medformula.solvers.factor import orthonormal
from medformula.solvers.programme import ridge_programme
from medformula.solvers.ridge import Ridge


class RidgeDirections:
    """u minimises ‖u‖² + ‖g − X'u‖²/ρ: the variance, plus the bias that a typical θ would leave."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._options = problem, options
        self._penalty = tuning.RIDGE_PENALTY * problem.columns.shape[1]
        self._leaves_out = leaves_rows_out(problem)

    @cached_property
    def _ridge(self) -> Ridge:
        return Ridge(self._problem.columns, self._penalty, self._leaves_out)

    def remainders(self, loading: Loading) -> Floats:
        """b = g − X'u, for each of the loading's principal axes."""
        axes = loading.on_axes()
        return axes.values - self._reach(self._correction(axes, ()))

    def given(self, support: Ints, axes: Loading, others: Sequence[Loading]) -> Direction:
        """The direction for a pilot that selected the `support`."""
        correction = self._correction(axes, others)
        # On its support θ̂ moves with the outcome too, and so takes up the remainder there.
        chosen = self._problem.columns.take(support)
        whitening, basis = orthonormal(chosen)
        left = axes.values[:, support] - correction @ chosen.T
        weights = correction + left @ whitening.T @ basis
        remainder = axes.values - self._reach(weights)
        return Direction(correction, weights, remainder, float(np.abs(remainder).max()))

    def _reach(self, directions: Floats) -> Floats:
        return np.array([self._problem.columns.correlate(each) for each in directions])

    def _correction(self, axes: Loading, others: Sequence[Loading]) -> Floats:
        """u for each axis. Beside `others`, it leaves no remainder along any block's loading."""
        columns = self._problem.columns
        loadings = np.vstack([each.values for each in (axes, *others)])
        images = np.array([columns.combine(each) for each in loadings])
        found = np.array([self._ridge.solve(each) for each in images])
        if self._leaves_out:
            found = self._left_out(found, np.vstack([each.contrasts for each in (axes, *others)]))
        if others:
            # By Lagrange's method, the answer is a mix of the free directions of all the loadings.
            found = axes.values @ loadings.T @ np.linalg.pinv(found @ images.T, 1e-10) @ found
        if not self._options.uses_cvxpy:
            return found
        exact = loadings if others else loadings[:0]
        pairs = zip(axes.values, found, strict=True)
        return np.array([self._by_cvxpy(loading, free, exact) for loading, free in pairs])

    def _by_cvxpy(self, loading: Floats, free: Floats, exact: Floats) -> Floats:
        """With weights, it stays as near to the direction that leaves rows out as `mu` allows."""
        columns, mu = self._problem.columns, self._options.mu
        bound = None if mu is None else mu / columns.shape[0]
        centre = free if self._leaves_out else None
        return ridge_programme(columns, loading, self._penalty, exact, bound, centre)

    def _left_out(self, directions: Floats, contrasts: Floats) -> Floats:
        """Take from each row's entry what its own mediators put there through the loading.

        That part goes with the row's residual wherever its weight does. Any part of the `contrasts`
        that lies in the span of H reaches no direction, since H is projected out of X.
        """
        problem, leverage = self._problem, self._own_leverage
        equations = problem.mediators.equations
        spanned = np.linalg.qr(equations.sampling.unweighted(equations.for_outcome.basis.T).T)[0]
        own = leverage * (contrasts - contrasts @ spanned @ spanned.T) / problem.roots
        directions = (directions - own) * (1 - leverage.mean()) / (1 - leverage)
        return directions - directions @ problem.basis @ problem.basis.T

    @cached_property
    def _own_leverage(self) -> Floats:
        basis = self._problem.basis
        free = np.maximum(1 - np.vecdot(basis, basis), 1e-9)
        return np.minimum(self._ridge.leverage() / free, tuning.X.get("cap", 0.99))


def leaves_rows_out(problem: Problem) -> bool:
    equations = problem.mediators.equations
    mode = tuning.X["loo"]
    if mode == "none":
        return False
    if mode == "cox" and equations.outcome.family.has_risk_sets:
        return True
    return equations.sampling.efficiency < 1 - 1e-12
