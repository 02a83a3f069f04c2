"""Sums over those who are at risk, in O(n) for each column."""

from copy import copy
from functools import cached_property

import numpy as np

from medformula.common.arrays import Floats, Mask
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

    def facing(self, logs: Floats) -> "RiskSets":
        """The same sets, with their sums arranged to be accurate at these log hazards."""
        return self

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
            sums[..., rows[:, 1:]] = values.take(rows[:, :-1], -1).cumsum(axis=-1)
        return sums

    def after(self, values: Floats) -> Floats:
        sums = np.zeros(values.shape)
        for rows in self.blocks:
            sums[..., rows[:, -2::-1]] = values.take(rows[:, :0:-1], -1).cumsum(axis=-1)
        return sums

    def tied(self, of_events: Floats) -> Floats:
        """For each event, the sum over those at its time."""
        return np.add.reduceat(of_events, self._starts, axis=-1).take(self._tie, -1)

    def tied_mean(self, of_events: Floats) -> Floats:
        return self.tied(of_events) / self.sizes

    def at_risk(self, values: Floats) -> Floats:
        """For each event, the sum over its risk set."""
        tied = self.tied(values.take(self.events, -1))
        return self._outlasting(values) + (1 - self._gone) * tied

    def _outlasting(self, values: Floats) -> Floats:
        return self.before(values).take(self._first, -1)

    def accumulated(self, of_events: Floats, power: int = 1) -> Floats:
        """For each row, the sum over the events for which it was at risk, by its share in them."""
        spread = np.zeros((*of_events.shape[:-1], len(self.observed.values)))
        spread[..., self.events] = of_events
        sums = self._outlasted(spread)
        sums[..., self.events] += self.tied((1 - self._gone) ** power * of_events)
        return sums

    def _outlasted(self, spread: Floats) -> Floats:
        sums = self.after(spread)
        sums[..., self.events] = sums[..., self._last]
        return sums


class LateRiskSets(RiskSets):
    """With delayed entry, each sum is the difference of two running sums."""

    def __init__(self, observed: Observed, sampling: Sampling, at_once: bool = False) -> None:
        super().__init__(observed, sampling, at_once)
        assert observed.entry is not None
        time, self._rising = self._time, False
        # A row is at risk from its own place in the order up to that of the first exit after its
        # entry. Complex numbers sort by stratum, and then by time.
        self._ends = np.arange(len(time))
        for rows in self.blocks:
            stratum, flat = np.arange(len(rows))[:, None], rows.ravel()
            exits, entries = (
                (stratum - 1j * each[rows]).ravel() for each in (time, observed.entry)
            )
            self._ends[flat] = flat[np.maximum(exits.searchsorted(entries) - 1, range(len(flat)))]

    def facing(self, logs: Floats) -> "LateRiskSets":
        """With sums that run from the smaller hazards to the larger, and so lose no digits."""
        turned = copy(self)
        turned._rising = bool((self._time - self._time.mean()) @ logs > 0)
        return turned

    def _outlasting(self, values: Floats) -> Floats:
        n = len(self._ends)
        ending = [np.bincount(self._ends, row, n) for row in values.reshape(-1, n)]
        changes = values - np.reshape(ending, values.shape)
        sums = -self.after(changes) - changes if self._rising else self.before(changes)
        return np.where(self._are_outlasted, sums[..., self._first], 0.0)

    @cached_property
    def _are_outlasted(self) -> Mask:
        """Where nobody outlasts an event, a difference of sums would leave rounding errors."""
        return (
            self.before(1.0 - np.bincount(self._ends, minlength=len(self._ends)))[self._first] > 0
        )

    def _outlasted(self, spread: Floats) -> Floats:
        sums = -self.before(spread) - spread if self._rising else self.after(spread)
        at_entry = sums[..., self._ends]
        sums[..., self.events] = sums[..., self._last]
        return sums - at_entry
