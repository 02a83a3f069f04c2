"""The Cox model's partial likelihood, with Efron's handling of ties."""

from functools import cached_property

import numpy as np

from medformula.common.arrays import Floats, by_rows
from medformula.equations.families.base import Local
from medformula.equations.families.risk_sets import RiskSets

_RANK = 1e-13  # the share of all the events below which a column has no information


class Partial(Local):
    """X'WX sums, over the events, the variance of X among those at risk, weighted by hazard."""

    def __init__(self, sets: RiskSets, logs: Floats) -> None:
        self._sets = sets = sets.facing(logs)
        logs = sets.levelled(logs)
        self.strata = sets.blocks
        self._risks = sets.weights * np.exp(logs)
        self._at_risk = sets.at_risk(self._risks)
        self._own = sets.weights[sets.events]
        self._shared = sets.tied_mean(self._own)
        self._jumps = self._shared / self._at_risk
        self._expected = self._risks * sets.accumulated(self._jumps)
        self.loss = float(self._shared @ np.log(self._at_risk) - self._own @ logs[sets.events])
        self.score = sets.weights * sets.observed.values - self._expected
        self.curvature = np.maximum(self._expected, 0)

    @cached_property
    def working_weights(self) -> Floats:
        """A row's expected events, less its own part in the means that it is compared with."""
        return np.clip(self.curvature - self._own_parts(), 0, self.curvature)

    def _own_parts(self) -> Floats:
        return self._risks**2 * self._sets.accumulated(self._jumps / self._at_risk, 2)

    def _means(self, rows: Floats) -> Floats:
        """For each event, the mean by hazard of those at risk."""
        risks, totals = self._risks, self._at_risk
        return by_rows(lambda some: self._sets.at_risk(some * risks) / totals, rows, len(totals))

    def _shared_out(self, of_events: Floats) -> Floats:
        """For each row, the sum over the events of these values, times its share in their means."""
        return self._risks * self._sets.accumulated(of_events / self._at_risk)

    def times_information(self, rows: Floats) -> Floats:
        def product(some: Floats) -> Floats:
            return some * self.curvature - self._shared_out(self._means(some) * self._shared)

        return by_rows(product, rows, len(self.score))

    def information(self, rows: Floats) -> Floats:
        part = rows * np.sqrt(self.curvature)
        total = part @ part.T
        del part
        means = self._means(rows)
        means *= np.sqrt(self._shared)
        return total - means @ means.T

    def newton_problem(self, rows: Floats) -> tuple[Floats, Floats]:
        """The design is a Cholesky root of the information, so it has no more rows than columns."""
        from scipy.linalg.lapack import dpstrf, dtrtrs

        least = _RANK * self.curvature.sum()
        lower, order, rank, _ = dpstrf(self.information(rows), least, lower=True)
        order -= 1  # LAPACK counts from 1
        root = np.tril(lower)[:, :rank]
        slopes = (rows @ self.score)[order[:rank]]
        response = dtrtrs(root[:rank], slopes, lower=True)[0] if rank else slopes
        return root[np.argsort(order)], response

    def score_residuals(self, rows: Floats) -> Floats:
        sets, means = self._sets, self._means(rows)
        scores = self._risks * sets.accumulated(means * self._jumps)
        scores -= rows * self._expected
        scores[..., sets.events] += self.schoenfeld(rows)
        return scores

    def leverage(self, basis: Floats) -> Floats:
        """Risk sets mix the subjects, so each gets a share of the whole, by its expected events."""
        return np.minimum(basis.shape[1] * self.curvature / self.curvature.sum(), 0.5)

    def schoenfeld(self, rows: Floats) -> Floats:
        """For each event, its own value less the mean of those at risk, times its weight."""
        return self._own * (rows[..., self._sets.events] - self._sets.tied_mean(self._means(rows)))

    def event_times(self) -> Floats:
        assert self._sets.observed.time is not None
        return self._sets.observed.time[self._sets.events]

    def tied_share(self) -> float:
        """The share of its risk set that fails with an event, on average."""
        counts = self._sets.at_risk(np.ones(len(self.score)))
        others = self._sets.sizes - 1
        return float(np.mean(others / (self._sets.tied_mean(counts) + others / 2)))
