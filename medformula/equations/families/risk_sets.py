"""Sums over those who are at risk, in O(n) for each column."""

from functools import cached_property

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.equations.families.base import Observed
from medformula.equations.sampling import Sampling

_LEAST = -300.0  # of a log hazard against its stratum's greatest, so that no square underflows


class RiskSets:
    """Each stratum's rows from the longest time down, so that a risk set is a run from the start.

    Among equal times the events come last, since those censored then were still at risk. Tied
    events leave their own risk set by degrees, as Efron has it, or `at_once`.
    """

    def __init__(self, observed: Observed, sampling: Sampling, at_once: bool = False) -> None:
        time, values, self.observed = observed.time, observed.values, observed
        assert time is not None
        self._time = time
        self.blocks = [
            np.take_along_axis(rows, np.lexsort((values[rows], -time[rows]), axis=1), axis=1)
            for rows in sampling.stratum_rows(len(time))
        ]
        order = np.concatenate([rows.ravel() for rows in self.blocks])
        self.events = events = order[values[order] > 0]
        self.weights = np.ones(len(time)) if sampling.weights is None else sampling.weights
        strata = np.zeros(len(events)) if sampling.strata is None else sampling.strata[events]
        is_first = np.r_[True, (np.diff(time[events]) != 0) | (np.diff(strata) != 0)]
        self._starts, self._tie = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        self.sizes = np.bincount(self._tie)[self._tie]
        self._first, self._last = (events[self._starts[self._tie] + k] for k in (0, self.sizes - 1))
        place = np.arange(len(events)) - self._starts[self._tie]
        self._gone = 1.0 * (self.sizes > 1) if at_once else place / self.sizes

    def levelled(self, logs: Floats) -> Floats:
        """Log hazards with 0 as the greatest of each stratum."""
        out = np.empty(len(logs))
        for rows in self.blocks:
            out[rows] = logs[rows] - logs[rows].max(axis=1, keepdims=True)
        return np.maximum(out, _LEAST)

    def before(self, values: Floats) -> Floats:
        """For each row, the sum over the rows before it."""
        sums = np.zeros(values.shape)
        for rows in self.blocks:
            sums[..., rows[:, 1:]] = values[..., rows[:, :-1]].cumsum(axis=-1)
        return sums

    def after(self, values: Floats) -> Floats:
        sums = np.zeros(values.shape)
        for rows in self.blocks:
            sums[..., rows[:, -2::-1]] = values[..., rows[:, :0:-1]].cumsum(axis=-1)
        return sums

    @cached_property
    def peers(self) -> Ints:
        """A number for each row, which those with the same stratum, time and event share."""
        numbers, count = np.empty(len(self.weights), np.intp), 0
        for rows in self.blocks:
            time, event = self._time[rows], self.observed.values[rows]
            is_new = np.ones(rows.shape, bool)
            is_new[:, 1:] = (np.diff(time) != 0) | (np.diff(event) != 0)
            numbers[rows] = count + is_new.cumsum().reshape(rows.shape) - 1
            count += is_new.sum()
        return numbers

    def tied(self, of_events: Floats) -> Floats:
        """For each event, the sum over those at its time."""
        return np.add.reduceat(of_events, self._starts, axis=-1)[..., self._tie]

    def tied_mean(self, of_events: Floats) -> Floats:
        return self.tied(of_events) / self.sizes

    def at_risk(self, values: Floats) -> Floats:
        """For each event, the sum over its risk set."""
        tied = self.tied(values[..., self.events])
        return self.before(values)[..., self._first] + (1 - self._gone) * tied

    def accumulated(self, of_events: Floats) -> Floats:
        """For each row, the sum over the events for which it was at risk."""
        spread = np.zeros((*of_events.shape[:-1], len(self.observed.values)))
        spread[..., self.events] = of_events
        sums = self.after(spread)
        sums[..., self.events] = sums[..., self._last] + self.tied((1 - self._gone) * of_events)
        return sums
