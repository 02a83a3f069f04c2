"""A time to an event: the Cox model, its risk sets, and its two likelihoods."""

from copy import copy
from functools import cached_property
from heapq import heappop, heappush

import numpy as np

from medformula.common.arrays import Floats, Mask, by_rows
from medformula.equations.families.base import Family, Likelihood, Local, Observed
from medformula.equations.sampling import Sampling

_LEAST = -300.0  # of a log hazard against its stratum's greatest, so that no square underflows
_RANK = 1e-13  # the share of all the events below which a column has no information
_SPACING = 0.4
_NODES = np.arange(-20, 12, _SPACING)[:, None]  # of log u, in standard deviations from its mode
_NOBODY = 1e-140  # stands for S where nobody outlasts a tie, and is below any one subject's hazard
_CERTAIN = 600.0  # a cumulative hazard beyond which nothing changes but the risk of overflow


class Cox(Family):
    name, model = "cox", "Cox proportional hazards"
    needs_times = takes_strata = has_risk_sets = True
    has_intercept = is_collapsible = False

    def ratio(self, observed: Observed) -> str:
        return "hazard ratio"

    def likelihood(self, observed: Observed, sampling: Sampling) -> Likelihood:
        sets = _risk_sets(observed, sampling, at_once=False)
        return lambda predictor: Partial(sets, observed.shifted(predictor))

    def finer_likelihood(self, observed: Observed, sampling: Sampling) -> Likelihood | None:
        sets = _risk_sets(observed, sampling, at_once=True)
        if sets.sizes.max(initial=1) == 1:
            return None
        return lambda predictor: Grouped(sets, observed.shifted(predictor))

    def draw(
        self,
        like: Observed,
        sampling: Sampling,
        predictor: Floats,
        rng: np.random.Generator,
        excess: float = 0.0,
    ) -> dict[str, Floats]:
        """Deal out the times among those at risk: events by hazard, and censorings at random."""
        assert like.time is not None
        n = len(predictor)
        logs = like.shifted(predictor)
        failing = rng.exponential(size=n) * np.exp(np.minimum(logs.max() - logs, 600))
        waits = np.array([-np.log1p(-rng.random(n)), failing]).T.tolist()
        entry = np.full(n, -np.inf) if like.entry is None else like.entry
        source = np.where(entry < like.time, -1, np.arange(n))
        for stratum in (rows for block in RiskSets(like, sampling).blocks for rows in block):
            stratum = stratum[source[stratum] < 0]
            coming = stratum[np.argsort(-entry[stratum])].tolist()
            # For censoring and for events: a clock, and a queue by the time at which it strikes.
            clocks, queues = [0.0, 0.0], list[list[tuple[float, int]]](([], []))
            for row in stratum[::-1].tolist():
                while coming and entry[coming[-1]] < like.time[row]:
                    subject = coming.pop()
                    for queue, clock, wait in zip(queues, clocks, waits[subject], strict=True):
                        heappush(queue, (clock + wait, subject))
                kind = int(like.values[row])
                clocks[kind], subject = heappop(queues[kind])
                while source[subject] >= 0:
                    clocks[kind], subject = heappop(queues[kind])
                source[subject] = row
        return {"values": like.values[source], "time": like.time[source]}


def _risk_sets(observed: Observed, sampling: Sampling, at_once: bool) -> "RiskSets":
    kind = RiskSets if observed.entry is None else LateRiskSets
    return kind(observed, sampling, at_once)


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


class Partial(Local):
    """The partial likelihood, with Efron's handling of ties.

    X'WX sums, over the events, the variance of X among those at risk, weighted by hazard.
    """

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


class Grouped(Partial):
    """The exact likelihood for tied times: the sum over every order that they might hide.

    Let S be the hazard of those who outlast a tie, and r_i that of its event i over S. The chance
    that all its events come first is the mean of Π (1 − exp(−r_i u)) over a standard exponential u.
    The score is exact. W gives each row its right weight, and nearly the right centres.
    """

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
