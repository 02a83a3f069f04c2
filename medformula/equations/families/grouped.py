"""The Cox model's exact likelihood for tied times: the sum over every order that they might hide.

Let S be the hazard of those who outlast a tie, and r_i that of its event i over S. The chance that
all its events come first is the mean of Π (1 − exp(−r_i u)) over a standard exponential u.
"""

import numpy as np

from medformula.common.arrays import Floats, by_rows
from medformula.equations.families.partial import Partial
from medformula.equations.families.risk_sets import RiskSets

_SPACING = 0.4
_NODES = np.arange(-20, 12, _SPACING)[:, None]  # of log u, in standard deviations from its mode
_NOBODY = 1e-140  # stands for S where nobody outlasts a tie, and is below any one subject's hazard
_CERTAIN = 600.0  # a cumulative hazard beyond which nothing changes but the risk of overflow


class Grouped(Partial):
    """The score is exact. W gives each row its right weight, and nearly the right centres."""

    def __init__(self, sets: RiskSets, logs: Floats) -> None:
        """The tied events of `sets` must leave at once."""
        self._sets = sets = sets.facing(logs)
        self.strata = sets.blocks
        events, alone = sets.events, sets.sizes == 1
        hazards, weights = np.exp(sets.levelled(logs)), sets.weights[events]
        self._risks = sets.weights * hazards
        self._at_risk = np.maximum(sets.at_risk(self._risks), _NOBODY)
        ratios = hazards[events] / self._at_risk
        chances, slopes, bends = _over_orders(sets, ratios, weights)
        self.loss = -float(np.where(alone, weights * np.log(ratios), chances / sets.sizes).sum())
        self._own = weights * np.where(alone, 1.0, slopes)
        self._jumps = self._own / self._at_risk
        self._expected = self._risks * sets.accumulated(self._jumps)
        self.score = -self._expected
        self.score[events] += self._own

        bends = np.where(alone, 0.0, weights * bends)
        self.curvature = np.maximum(self._expected, 0)
        self.curvature[events] += bends
        self._shared = self._own + bends
        # A tie's own events count in its mean too, by their part of its information.
        self._in_mean = bends / np.maximum(sets.tied(self._jumps), _NOBODY)
        self._totals = self._at_risk + sets.tied(self._in_mean)

    def _own_parts(self) -> Floats:
        sets, steps = self._sets, self._shared / self._totals / self._totals
        parts = self._risks**2 * sets.accumulated(steps, 2)
        parts[sets.events] += (self._in_mean / self._totals) ** 2 * sets.tied(self._shared)
        return parts

    def _means(self, rows: Floats) -> Floats:
        sets = self._sets

        def means(some: Floats) -> Floats:
            tied = sets.tied(some[..., sets.events] * self._in_mean)
            return (sets.at_risk(some * self._risks) + tied) / self._totals

        return by_rows(means, rows, len(self._totals))

    def _shared_out(self, of_events: Floats) -> Floats:
        sets, steps = self._sets, of_events / self._totals
        sums = self._risks * sets.accumulated(steps)
        sums[..., sets.events] += self._in_mean * sets.tied(steps)
        return sums


def _over_orders(sets: RiskSets, ratios: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """For each event: its tie's log chance, and the mean slope and bend of its own factor in η."""
    mode = np.ones(len(ratios))
    for _ in range(50):  # Newton's method, which here only ever rises
        _, slopes, bends = _factors(ratios * mode)
        precision = mode + sets.tied(weights * bends)
        step = (1 + sets.tied(weights * slopes) - mode) / precision
        if step.max(initial=0) < 1e-3:
            break
        mode *= 1 + step
    logs = np.log(mode) + _NODES / np.sqrt(precision)
    factors, slopes, bends = _factors(ratios * np.exp(logs))
    heights = sets.tied(weights * np.log(factors)) + logs - np.exp(logs)
    shares = np.exp(heights - (top := heights.max(axis=0)))
    total = shares.sum(axis=0)
    chances = top + np.log(total * _SPACING / np.sqrt(precision))
    return chances, (shares * slopes).sum(axis=0) / total, (shares * bends).sum(axis=0) / total


def _factors(hazards: Floats) -> tuple[Floats, Floats, Floats]:
    """1 − exp(−x), the slope of its log in log x, and the rate at which that slope falls."""
    hazards = np.minimum(hazards, _CERTAIN)
    odds = np.expm1(hazards)
    slopes = hazards / odds
    return odds / (1 + odds), slopes, slopes * np.maximum(hazards + slopes - 1, 0.0)
