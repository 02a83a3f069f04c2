"""A likelihood at one linear predictor for each mediator, on that mediator's own rows.

The model's columns are the k rows of H', which all share, and then the mediator x.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from medformula.common.arrays import Floats, Ints, inverse
from medformula.equations import Equations
from medformula.equations.families import Family
from medformula.equations.regression import RIDGE
from medformula.solvers.sums import accumulate, cross_products, group_sums

_LEAST_AT_RISK = 1e-8  # of the whole hazard; a smaller risk set is lost in the running sums


class Columns:
    """H, and a copy in float32 for the work that needs fewer digits."""

    def __init__(self, rows: Floats, curvature: Floats) -> None:
        self.columns = np.ascontiguousarray(rows.T)
        # Rounding then costs every combination of the columns alike, however little it is known.
        sizes, axes = np.linalg.eigh(rows * curvature @ rows.T)
        roots = np.sqrt(np.maximum(sizes, RIDGE) / rows.shape[1])
        self.from_whitened = axes * roots
        self.whitened = np.ascontiguousarray((axes / roots).T @ rows, np.float32)

    def combined(self, coefficients: Floats, x: Floats) -> Floats:
        """The columns and x times the `coefficients`, in the precision of x."""
        of_shared, of_x = coefficients[..., :-1], coefficients[..., -1:].astype(x.dtype)
        if x.dtype == np.float32:
            values = (of_shared @ self.from_whitened).astype(x.dtype) @ self.whitened
        else:
            values = of_shared @ self.columns.T
        values += of_x * x
        return values

    def correlated(self, values: Floats, x: Floats) -> Floats:
        """The products of the `values` with the columns and x, likewise."""
        if x.dtype == np.float32:
            products = values @ self.whitened.T @ self.from_whitened.T
        else:
            products = values @ self.columns
        products = np.broadcast_to(products, (len(x), products.shape[1]))
        return np.column_stack((products, np.vecdot(values, x)))


class Locals(ABC):
    """As `Local`, for each mediator. The predictor that it is given is overwritten."""

    score: Floats

    @property
    @abstractmethod
    def curvature(self) -> Floats: ...

    def information(self, shared: Columns, x: Floats) -> Floats:
        block = cross_products(self.curvature, shared.whitened)
        block = shared.from_whitened @ block @ shared.from_whitened.T
        return bordered(block, shared.correlated(self.curvature * x, x))

    def score_residuals(self, values: Floats, combinations: Floats) -> Floats:
        """Of `values` that are these `combinations` of the columns of the last `information`."""
        return np.multiply(values, self.score, out=values)


def bordered(block: Floats, edge: Floats) -> Floats:
    """Symmetric matrices with one more row and column."""
    matrices = np.empty((*edge.shape, edge.shape[1]))
    matrices[:, :-1, :-1] = block
    matrices[:, -1] = matrices[:, :, -1] = edge
    return matrices


def locals_of(equations: Equations) -> Callable[[Floats, Floats | None], Locals]:
    """It takes the predictors, with any offset, and each mediator's weights unless all are 1."""
    if equations.outcome.family.has_risk_sets:
        return partial(_Partials, _EventTimes(equations))
    return partial(_Independent, equations.outcome.family, equations.outcome.values)


class _Independent(Locals):
    def __init__(
        self, family: Family, observed: Floats, predictor: Floats, weights: Floats | None
    ) -> None:
        self._family = family
        self._weights = weights
        self._means = family.mean(predictor)
        self.score = observed.astype(predictor.dtype, copy=False) - self._means
        if weights is not None:
            self.score *= weights

    @cached_property
    def curvature(self) -> Floats:
        variances = self._family.variance(self._means)
        return variances if self._weights is None else variances * self._weights


class _EventTimes:
    """The distinct times of events, by stratum and from the latest down.

    A row is at risk from the first of these that is not after its exit, until the first that is
    not after its entry. Where there is no such time, it has the place `count`, which is not read.
    """

    def __init__(self, equations: Equations) -> None:
        outcome = equations.outcome
        assert outcome.time is not None
        strata = equations.sampling.groups(len(outcome.values))
        keys = strata - 1j * outcome.time  # complex numbers sort by stratum, and then by time
        events = np.flatnonzero(outcome.values)
        self.events = events[np.argsort(keys[events], kind="stable")]
        times, self.starts, self.tie = np.unique(keys[self.events], True, True)
        self.count = len(times)
        self.has_ties = self.count < len(events)
        self._is_first = 1.0 * (np.diff(times.real, prepend=-1) > 0)
        self._lasts = times.real.searchsorted(times.real, "right") - 1

        def place(moments: Floats) -> Ints:
            found = times.searchsorted(strata - 1j * moments)
            return np.where(np.r_[times.real, -1][found] == strata, found, self.count)

        self._exits = place(outcome.time)
        self._entries = None if outcome.entry is None else place(outcome.entry)

    def at_risk(self, weights: Floats, columns: Floats | None = None) -> Floats:
        """For each time, the sum over its risk set of the weights, or of those times `columns`."""
        changes = group_sums(weights, self._exits, self.count + 1, columns)
        if self._entries is not None:
            changes -= group_sums(weights, self._entries, self.count + 1, columns)
        return accumulate(changes, self._is_first)[:, :-1]

    def accumulated(self, of_times: Floats, precision: np.dtype) -> Floats:
        """For each row, the sum over the times at which it was at risk."""
        sums = of_times.cumsum(axis=-1)
        onward = np.zeros((*sums.shape[:-1], self.count + 1), precision)
        onward[..., :-1] = sums.take(self._lasts, -1) - sums + of_times
        totals = onward.take(self._exits, -1)
        if self._entries is not None:
            totals -= onward.take(self._entries, -1)
        return totals

    def tied(self, of_events: Floats, axis: int = -1) -> Floats:
        """For each time, the sum over its events."""
        return np.add.reduceat(of_events, self.starts, axis) if self.has_ties else of_events


class _Partials(Locals):
    """Efron's partial likelihood, as in `Partial`. A gap may take an event out of its tie."""

    def __init__(self, times: _EventTimes, predictor: Floats, weights: Floats | None) -> None:
        self._times = times
        events, tie = times.events, times.tie
        self._risks = risks = np.exp(predictor, out=predictor)
        self._own: Floats = np.ones((1, len(events)))
        if weights is not None:
            risks *= weights
            self._own = weights.take(events, 1)
        is_there = 1.0 * (self._own > 0)
        before = is_there.cumsum(axis=1) - is_there
        self._shares = is_there * inverse(times.tied(is_there)).take(tie, 1)
        self._gone = (before - before.take(times.starts[tie], 1)) * self._shares
        self._shared = self._shares * times.tied(self._own).take(tie, 1)

        self._event_risks = risks.take(events, 1)
        whole = times.at_risk(risks)[..., None]
        at_risk = self._less_gone(whole, self._event_risks[..., None])[..., 0]
        is_sure = at_risk > _LEAST_AT_RISK * at_risk.max(axis=1, keepdims=True)
        self._per_risk = np.where(is_there, np.where(is_sure, 1 / at_risk, np.nan), 0.0)
        self._jumps = self._shared * self._per_risk
        self._expected = self._shared_out(self._jumps)
        self.score = -self._expected
        self.score[:, events] += self._own

    @property
    def curvature(self) -> Floats:
        return self._expected

    def _less_gone(self, of_times: Floats, of_events: Floats) -> Floats:
        """For each event: a sum over its risk set, less the part of its tie that has left."""
        times = self._times
        if not times.has_ties:
            return of_times
        tied = times.tied(of_events, 1).take(times.tie, 1)
        return of_times.take(times.tie, 1) - self._gone[..., None] * tied

    def _shared_out(self, of_events: Floats) -> Floats:
        """For each row, its hazard times the sum over the events, by its share in their sets."""
        times = self._times
        sums = times.accumulated(times.tied(of_events), self._risks.dtype)
        if times.has_ties:
            sums[..., times.events] -= times.tied(self._gone * of_events).take(times.tie, -1)
        return np.multiply(sums, self._risks, out=sums)

    def information(self, shared: Columns, x: Floats) -> Floats:
        times, risks, events = self._times, self._risks, self._times.events
        sums = np.dstack((times.at_risk(risks, shared.columns), times.at_risk(risks * x)))
        if times.has_ties:
            own = np.broadcast_to(
                shared.columns[events], (len(x), len(events), shared.columns.shape[1])
            )
            sums = self._less_gone(
                sums, np.dstack((own, x[:, events])) * self._event_risks[..., None]
            )
        self._means = np.multiply(sums, self._per_risk[..., None], out=sums)
        return super().information(shared, x) - sums.mT @ (sums * self._shared[..., None])

    def score_residuals(self, values: Floats, combinations: Floats) -> Floats:
        times = self._times
        means = (self._means @ combinations.transpose(1, 2, 0)).transpose(2, 0, 1)
        scores = super().score_residuals(values, combinations)
        scores += self._shared_out(means * self._jumps)
        scores[..., times.events] -= self._own * times.tied(means * self._shares).take(
            times.tie, -1
        )
        return scores
