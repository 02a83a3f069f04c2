"""The Cox model's partial likelihood, with Efron's handling of ties."""

from copy import copy

import numpy as np

from medformula.common.arrays import Floats, by_rows
from medformula.equations.families.base import Local
from medformula.equations.families.risk_sets import RiskSets

_NEGLIGIBLE = 1e-4


class Partial(Local):
    """Row i of Rx is s_i times x_i less the mean, by hazard, of those who outlast i.

    Without ties, R gives the information exactly. With them it comes close, and the score is exact.
    """

    def __init__(self, sets: RiskSets, logs: Floats) -> None:
        self._sets, logs = sets, sets.levelled(logs)
        self._risks = sets.weights * np.exp(logs)
        self._at_risk = sets.at_risk(self._risks)
        self._own = sets.weights[sets.events]
        self._shared = sets.tied_mean(self._own)
        self._jumps = self._shared / self._at_risk
        self._expected = self._risks * sets.accumulated(self._jumps)
        self.loss = float(self._shared @ np.log(self._at_risk) - self._own @ logs[sets.events])
        self.score = sets.weights * sets.observed.values - self._expected
        self._reduce(self._risks, self._expected)

    def _reduce(self, hazards: Floats, curvature: Floats) -> None:
        """Make R and r, from each row's weight in a risk set's mean and in the information."""
        before = self._sets.before(hazards)
        self._hazards, self._totals, self._curvature = (
            hazards,
            before + hazards,
            np.maximum(curvature, 0),
        )
        self._inverse = np.divide(1, before, out=np.zeros(len(hazards)), where=before > 0)
        variance = self._curvature * before / self._totals
        self.roots = np.sqrt(variance)
        self._over = np.divide(1, self.roots, out=np.zeros(len(hazards)), where=variance > 1e-30)
        running = self._sets.before(self.score) + self.score
        self.residual = (self.score - hazards / self._totals * running) * self._over
        spread = 1 + self._sets.before(hazards**2) * self._inverse**2
        self.mean_square = float(variance @ spread) / len(hazards)

    def steadied(self) -> Local:
        """Weigh each row by the mean of its expected and its observed events.

        Either gives the information on average. But an early event has almost no expected ones, so
        its residual r is huge. A tie shares its events by hazard, so that row order cannot matter.
        """
        sets, steady = self._sets, copy(self)
        hazards, curvature = self._hazards[sets.events], self._curvature / 2
        curvature[sets.events] += hazards / sets.tied(hazards) * sets.tied(self._observed()) / 2
        # Such a row says nothing, but it would leave RX all but singular.
        curvature[curvature + np.abs(self.score) < _NEGLIGIBLE * curvature.mean()] = 0.0
        steady._reduce(self._hazards, curvature)
        return steady

    def _observed(self) -> Floats:
        """Each event's part of the information."""
        return self._own

    def apply(self, rows: Floats) -> Floats:
        def mapped(rows: Floats) -> Floats:
            return self.roots * (rows - self._sets.before(rows * self._hazards) * self._inverse)

        return by_rows(mapped, rows, len(self.roots))

    def adjoint(self, vector: Floats) -> Floats:
        scaled = self.roots * vector
        return scaled - self._hazards * self._sets.after(scaled * self._inverse)

    def _means(self, rows: Floats) -> Floats:
        """For each event, the mean by hazard of those at risk."""
        risks, totals = self._risks, self._at_risk
        return by_rows(lambda some: self._sets.at_risk(some * risks) / totals, rows, len(totals))

    def schoenfeld(self, rows: Floats) -> Floats:
        """For each event, its own value less that mean, times its weight."""
        return self._own * (rows[..., self._sets.events] - self._sets.tied_mean(self._means(rows)))

    def event_times(self) -> Floats:
        assert self._sets.observed.time is not None
        return self._sets.observed.time[self._sets.events]

    def tied_share(self) -> float:
        """The share of its risk set that fails with an event, on average."""
        counts = self._sets.at_risk(np.ones(len(self.score)))
        others = self._sets.sizes - 1
        return float(np.mean(others / (self._sets.tied_mean(counts) + others / 2)))

    def _undo(self, mapped: Floats) -> Floats:
        """An x for which Rx is `mapped`."""
        steps = mapped * self._over
        return steps + self._sets.before(steps * self._hazards / self._totals)

    def variance(self, weights: Floats) -> Floats:
        return self.information(self._undo(weights))

    @property
    def working_weights(self) -> Floats:
        peers = self._sets.peers
        totals = np.zeros(peers.max() + 1)
        np.maximum.at(totals, peers, self._totals)
        return self._curvature * (1 - self._hazards / totals[peers])

    def by_subject(self, leverage: Floats) -> Floats:
        """R mixes tied subjects by their order, so they share their leverage out by weight."""
        peers, weights = self._sets.peers, self.working_weights
        sizes = np.bincount(peers)
        mean, weight = (np.bincount(peers, each) / sizes for each in (leverage, weights))
        own = weights * mean[peers]
        return own / np.maximum(own + (weight * (1 - mean))[peers], 1e-300)

    def reweighted(self, weights: Floats, factors: Floats) -> Floats:
        """A subject's own part is its distance from the mean of the risk sets that it was in."""
        rows = self._undo(weights)
        summed = self._risks * self._sets.accumulated(self._means(rows) * self._jumps)
        means = np.divide(summed, self._expected, out=rows.copy(), where=self._expected > 0)
        return self.apply(means + factors * (rows - means))

    def row_scores(self, weights: Floats) -> Floats:
        rows, sets = self._undo(weights), self._sets
        scores = self._risks * sets.accumulated(self._means(rows) * self._jumps)
        scores -= rows * self._expected
        scores[..., sets.events] += self.schoenfeld(rows)
        return scores

    def information(self, rows: Floats) -> Floats:
        part = rows * np.sqrt(self._curvature)
        total = part @ part.T
        del part
        means = self._means(rows)
        means *= np.sqrt(self._shared)
        return total - means @ means.T

    def leverage(self, basis: Floats) -> Floats:
        """R mixes the subjects, so each gets a share of the whole, by its expected events."""
        return np.minimum(basis.shape[1] * self._curvature / self._curvature.sum(), 0.5)
