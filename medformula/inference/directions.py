"""The default's direction, a ridge regression of the loading on X, and its penalty factors."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from medformula.common.arrays import Floats, Ints, row_medians
from medformula.equations import Equations, Sampling
from medformula.equations.regression import Regression, Within
from medformula.inference import tuning
from medformula.inference.effects import chi_bound
from medformula.inference.options import Options
from medformula.inference.prepare import Memo
from medformula.inference.variance.parts import inflated
from medformula.inference.working import Direction, Loading, Problem
from medformula.solvers import (
    quantile_penalty,
)
from medformula.solvers.columns import orthonormal
from medformula.solvers.programme import ridge_programme
from medformula.solvers.ridge import Ridge

_SUSPECTS = 50
_NEARLY_COLLINEAR = 1e-4  # a share of a column's sum of squares
_INTERPOLATED = 0.99
_MEDIAN_SIZE = 0.6745  # of a standard normal variable


class RidgeDirections:
    """u minimises ‖u‖² + ‖g − X'u‖²/ρ: the variance, plus the bias that a typical θ would leave.

    Loadings come as their principal axes.
    """

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem = problem
        self.options = options
        n, p = problem.columns.shape
        first = problem.mediators.equations.sampling.first_rows
        # A subject's periods repeat its mediators, so together they count as one row.
        self._is_subject = np.ones(n, bool) if first is None or not problem.reduction else first
        self._penalty = tuning.RIDGE_PENALTY * p * (n / np.count_nonzero(self._is_subject))
        self._leaves_rows_out = follows_outcome(problem.mediators.equations)
        # A linear problem does not depend on the outcome, so what follows from it is shared.
        self.memo = Memo() if problem.reduction else problem.mediators.memo

    def given(self, support: Ints, axes: Loading, others: Sequence[Loading]) -> Direction:
        """The direction for a pilot that selected the `support`."""
        correction = self.correction(axes, others)
        refit, basis = self._refit(support, axes, correction)
        weights = correction + refit
        remainder = axes.values - self.problem.columns.correlate(weights)
        tolerance = float(np.abs(remainder).max())
        share = 1 - float(np.vecdot(axes.values, remainder).max())
        if not self._leaves_rows_out:
            return Direction(correction, weights, remainder, tolerance, share, refit)
        # Here a refit's shift would be no sign of shrinkage, since the rows' own parts are in it.
        own = self._own(self._on_support(basis), axes.contrasts)
        return Direction(correction - own, weights, remainder, tolerance, share)

    def remainders(self, support: Ints, found: Sequence[tuple[Loading, Floats]]) -> list[Floats]:
        """b̃ alone, for each loading and the u that was found for it, in one pass."""
        weights = [own + self._refit(support, axes, own)[0] for axes, own in found]
        loadings = np.vstack([axes.values for axes, _ in found])
        left = loadings - self.problem.columns.correlate(np.vstack(weights))
        return np.split(left, np.cumsum([len(each) for each in weights[:-1]], dtype=np.intp))

    def correction(self, axes: Loading, others: Sequence[Loading] = ()) -> Floats:
        """u for each axis. Beside `others`, it leaves no remainder along any block's loading."""
        loadings = np.vstack([each.values for each in (axes, *others)])
        images, found = self._solve(loadings)
        if self._leaves_rows_out:
            found = self._left_out(found, np.vstack([each.contrasts for each in (axes, *others)]))
        if others:
            # By Lagrange's method, the answer is a mix of the free directions of all the loadings.
            found = axes.values @ loadings.T @ np.linalg.pinv(found @ images.T, 1e-10) @ found
        if not self.options.uses_cvxpy:
            return found
        exact = loadings if others else loadings[:0]
        pairs = zip(axes.values, found, strict=True)
        return np.array([self._by_cvxpy(loading, free, exact) for loading, free in pairs])

    def cannot_correct(self, loading: Loading) -> bool:
        """Whether much of the loading is beyond reach, for `mu` or in any case.

        If some of the most moved mediators combine to the exposure, that combination has no
        residual, and no direction can see it.
        """
        columns, mu = self.problem.columns, self.options.mu
        n, p = columns.shape
        loadings = loading.on_axes().values
        if mu is not None:
            free = self._solve(loadings)[1]
            if np.linalg.norm(np.clip(free, -mu / n, mu / n)) < np.linalg.norm(free) / 2:
                return True
        count = max(min(_SUSPECTS, p, columns.rank // 2), 1)
        suspects = np.argpartition((loadings**2).sum(axis=0), -count)[-count:]
        rows = columns.take(suspects)
        products = rows @ rows.T / (_NEARLY_COLLINEAR * n) + np.eye(count)
        unseen = np.linalg.solve(products, loadings[:, suspects].T)
        usual = tolerances(n, max(p, 2), np.ones(1))[0]
        return bool(max(np.abs(unseen).max(), (unseen**2).sum(axis=0).max()) > usual)

    def _refit(self, support: Ints, axes: Loading, correction: Floats) -> tuple[Floats, Floats]:
        """On its support θ̂ moves with the outcome too, and so takes up the remainder there.

        This gives what that adds to u, and a basis of the support.
        """
        if not len(support):
            return np.zeros(correction.shape), correction[:0]
        chosen = self.problem.columns.take(support)
        whitening, basis = orthonormal(chosen)
        return (axes.values[:, support] - correction @ chosen.T) @ whitening.T @ basis, basis

    def _solve(self, loadings: Floats) -> tuple[Floats, Floats]:
        """Xg, and the free direction, for each row g."""

        def solved() -> tuple[Floats, Floats]:
            images = self.problem.columns.combine(loadings)
            return images, np.array([self._ridge.solve(each) for each in images])

        return self.memo.get("directions", solved, loadings.tobytes())

    @cached_property
    def _ridge(self) -> Ridge:
        return Ridge(self.problem.columns, self._penalty, needs_leverage=self._leaves_rows_out)

    def _by_cvxpy(self, loading: Floats, free: Floats, exact: Floats) -> Floats:
        """Where rows are left out, it stays as near to that direction as `mu` allows."""
        columns, mu = self.problem.columns, self.options.mu
        bound = None if mu is None else mu / columns.shape[0]
        centre = free if self._leaves_rows_out else None
        return ridge_programme(columns, loading, self._penalty, exact, bound, centre)

    def _left_out(self, directions: Floats, contrasts: Floats) -> Floats:
        """Each row's entry as it would be if that row had had no part in finding the direction."""
        basis = self.problem.basis
        reduction = self.problem.reduction
        leverage = self._leverage
        factors = (1 - leverage[self._is_subject].mean()) / (1 - leverage)
        directions = directions * factors
        if reduction:  # centred within the strata again
            directions = reduction.apply(reduction.undo(directions))
        directions -= self._own(factors * leverage, contrasts)
        return directions - directions @ basis @ basis.T

    def _own(self, leverage: Floats, contrasts: Floats) -> Floats:
        """What each row's own mediators put into its entry, by way of the loading.

        Any part of the `contrasts` that H or the strata explain puts in nothing, since they are
        projected out of X.
        """
        sampling = self.problem.mediators.equations.sampling
        reduction = self.problem.reduction
        if not reduction:
            return sampling.unweighted(leverage * self._unweighted.residual(contrasts))
        own = sampling.over_periods(self._unweighted.residual(sampling.over_periods(contrasts)))
        weights = sampling.over_periods(reduction.working_weights)
        own = leverage * own / np.where(weights > 0, weights, np.inf)
        return reduction.scale * reduction.apply(own)

    @cached_property
    def _unweighted(self) -> Regression:
        """On H, within strata, with one row for each subject."""
        equations = self.problem.mediators.equations
        columns = (equations.exposure, equations.outcome_covariates)
        n = len(equations.exposure)
        if equations.sampling.is_plain or not self.problem.reduction:
            return Regression.on(*columns, Sampling())
        return Within.of(*columns, equations.sampling.groups(n), Sampling())

    @cached_property
    def _leverage(self) -> Floats:
        """Each row's in the ridge regression, as a share of what H leaves free."""
        free = 1 - self._of_subjects(np.vecdot(self.problem.basis, self.problem.basis))
        leverage = self.memo.get("ridge leverage", lambda: self._ridge.leverage())
        shares = self._of_subjects(leverage) / np.maximum(free, 1e-9)
        return np.minimum(shares, _INTERPOLATED)

    def _on_support(self, basis: Floats) -> Floats:
        """The selected mediators carry a row's own part into the estimate too, by its leverage."""
        leverage = self._of_subjects(np.einsum("ij,ij->j", basis, basis))
        if self.problem.reduction:
            return inflated(leverage, leverage, 1)
        return tuning.SELECTED_LEVERAGE * leverage

    def _of_subjects(self, leverage: Floats) -> Floats:
        """Under a likelihood, a subject's first period has all of its weight."""
        sampling = self.problem.mediators.equations.sampling
        return sampling.at_first_period(leverage) if self.problem.reduction else leverage


def follows_outcome(equations: Equations) -> bool:
    """Whether a row's weight may go with its residual, so that its own entry in u is biased."""
    return equations.sampling.has_unequal_weights


def tolerances(n: int, p: int, steps: Floats) -> Floats:
    """The values of λ to try, falling."""
    return math.sqrt(2.01 * math.log(p) / n) * steps


class PenaltyFactors(NamedTuple):
    """ω: the lasso penalises least the mediators whose bias a direction corrects least.

    So a mediator enters when its evidence on the outcome and its remainder are large together.
    """

    factors: Floats
    least_penalised: Ints
    """The mediators at the floor."""


def penalty_factors(
    directions: RidgeDirections, loadings: Sequence[Loading], information: float
) -> PenaltyFactors:
    """They ignore the outcome's values. `information` counts independent rows, or events."""
    options, problem = directions.options, directions.problem
    if not options.balance:
        return PenaltyFactors(np.ones(problem.columns.shape[1]), np.empty(0, np.intp))
    key: tuple = (
        options.mu,
        options.uses_cvxpy,
        problem.mediators.equations.n_factors,
        information,
    )
    key += tuple(each.values.tobytes() for each in loadings)
    compute = partial(_penalty_factors, directions, loadings, information)
    return directions.memo.get("penalty factors", compute, key)


def _penalty_factors(
    directions: RidgeDirections, loadings: Sequence[Loading], information: float
) -> PenaltyFactors:
    problem = directions.problem
    equations = directions.problem.mediators.equations
    axes = [each.on_axes() for each in loadings]
    found = [(each, directions.correction(each)) for each in axes]

    def sizes(support: Ints) -> Floats:
        return np.max([_sizes(each) for each in directions.remainders(support, found)], axis=0)

    first = sizes(np.empty(0, np.intp))
    if problem.reduction or equations.sampling.has_unequal_weights or equations.n_factors:
        moved = np.max([_sizes(each.values) for each in axes], axis=0)
        first = np.maximum(first, tuning.MOST_MOVED * moved)
    factors = np.sqrt(np.maximum(1 - first**2, 0.0))
    floor = _floor(factors, problem.columns.shape[0], information)
    if 0 < len(least := np.flatnonzero(factors <= floor)) <= information / 2:
        # These will be fitted almost freely, and so stand in for any neighbour that is not.
        factors[sizes(least) >= tuning.SECOND_LOOK] = 0.0
    return PenaltyFactors(np.maximum(factors, floor), np.flatnonzero(factors <= floor))


def _sizes(remainders: Floats) -> Floats:
    """Each mediator's remainder over all the axes, as a share of the largest that chance gives."""
    q, p = remainders.shape
    spread = np.maximum(row_medians(np.abs(remainders)) / _MEDIAN_SIZE, 1e-9)
    largest = chi_bound(math.sqrt(2 * math.log(max(p, 2))), q)
    return np.linalg.norm(remainders / spread, axis=0) / largest


def _floor(factors: Floats, n: int, information: float) -> float:
    """The least factor. It rises if the lasso would otherwise select too many by chance."""
    from scipy.special import ndtr

    threshold = quantile_penalty(n, len(factors)) * math.sqrt(n)  # of a mediator's z, at ω = 1
    lowered = factors[factors < 0.8]
    for floor in np.arange(tuning.LEAST_FACTOR, 1, 0.02):
        chances = ndtr(-threshold * np.maximum(lowered, floor)) - ndtr(-threshold)
        if 2 * chances.sum() <= tuning.MOST_BY_CHANCE * information:
            break
    return float(floor)
