"""A time to an event: the Cox model, with Efron's handling of ties."""

import numpy as np

from medformula.common.arrays import Floats, by_rows
from medformula.equations.families.base import Family, Likelihood, Local, Observed
from medformula.equations.families.risk_sets import RiskSets
from medformula.equations.sampling import Sampling


class Cox(Family):
    name, model = "cox", "Cox proportional hazards"
    needs_times = takes_strata = True
    has_intercept = is_collapsible = False

    def ratio(self, observed: Observed) -> str:
        return "hazard ratio"

    def likelihood(self, observed: Observed, sampling: Sampling) -> Likelihood:
        sets = RiskSets(observed, sampling)
        return lambda predictor: Partial(sets, observed.shifted(predictor))

    def draw(
        self,
        like: Observed,
        sampling: Sampling,
        predictor: Floats,
        rng: np.random.Generator,
        excess: float = 0.0,
    ) -> dict[str, Floats]:
        """Deal out the observed times: events by hazard, and censorings at random."""
        assert like.time is not None
        n = len(predictor)
        clocks = np.log(rng.exponential(size=n)) - like.shifted(predictor), rng.random(n)
        source = np.full(n, -1)
        for stratum in (rows for block in RiskSets(like, sampling).blocks for rows in block):
            failing, leaving = (
                iter(stratum[np.argsort(each[stratum])].tolist()) for each in clocks
            )
            for row in stratum[::-1].tolist():
                queue = failing if like.values[row] else leaving
                source[next(subject for subject in queue if source[subject] < 0)] = row
        return {"values": like.values[source], "time": like.time[source]}


class Partial(Local):
    """Row i of Rx is s_i times x_i less the mean, by hazard, of those who outlast i.

    Without ties, R gives the information exactly. With them it comes close, and the score is exact.
    """

    def __init__(self, sets: RiskSets, logs: Floats) -> None:
        self._sets, logs = sets, sets.levelled(logs)
        self._risks = risks = sets.weights * np.exp(logs)
        before = sets.before(risks)
        self._totals = totals = before + risks
        self._inverse = np.divide(1, before, out=np.zeros(len(logs)), where=before > 0)
        self._at_risk = sets.at_risk(risks)
        self._own = sets.weights[sets.events]
        self._shared = sets.tied_mean(self._own)
        self._jumps = self._shared / self._at_risk
        self._expected = risks * sets.accumulated(self._jumps)
        self.loss = float(self._shared @ np.log(self._at_risk) - self._own @ logs[sets.events])
        self.score = sets.weights * sets.observed.values - self._expected
        variance = np.maximum(self._expected, 0.0) * before / totals
        self._roots = np.sqrt(variance)
        self._over = np.divide(1, self._roots, out=np.zeros(len(logs)), where=variance > 1e-30)
        running = sets.before(self.score) + self.score
        self.residual = (self.score - risks / totals * running) * self._over
        self.mean_square = float(variance @ (1 + sets.before(risks**2) * self._inverse**2)) / len(
            logs
        )

    def apply(self, rows: Floats) -> Floats:
        def mapped(rows: Floats) -> Floats:
            return self._roots * (rows - self._sets.before(rows * self._risks) * self._inverse)

        return by_rows(mapped, rows, len(self._roots))

    def adjoint(self, vector: Floats) -> Floats:
        scaled = self._roots * vector
        return scaled - self._risks * self._sets.after(scaled * self._inverse)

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

    def row_scores(self, forms: Floats) -> Floats:
        steps, sets = forms * self._over, self._sets
        rows = steps + sets.before(steps * self._risks / self._totals)  # this undoes R
        scores = self._risks * sets.accumulated(self._means(rows) * self._jumps)
        scores -= rows * self._expected
        scores[..., sets.events] += self.schoenfeld(rows)
        return scores

    def information(self, rows: Floats) -> Floats:
        part = rows * np.sqrt(np.maximum(self._expected, 0.0))
        total = part @ part.T
        del part
        means = self._means(rows)
        means *= np.sqrt(self._shared)
        return total - means @ means.T

    def leverage(self, basis: Floats) -> Floats:
        """R mixes the subjects, so each gets a share of the whole, by its expected events."""
        return np.minimum(basis.shape[1] * self._expected / self._expected.sum(), 0.5)
