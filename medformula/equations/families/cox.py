"""A time to an event: the Cox model."""

from heapq import heappop, heappush

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations.families.base import Family, Likelihood, Observed
from medformula.equations.families.grouped import Grouped
from medformula.equations.families.partial import Partial
from medformula.equations.families.risk_sets import LateRiskSets, RiskSets
from medformula.equations.sampling import Sampling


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


def _risk_sets(observed: Observed, sampling: Sampling, at_once: bool) -> RiskSets:
    kind = RiskSets if observed.entry is None else LateRiskSets
    return kind(observed, sampling, at_once)
