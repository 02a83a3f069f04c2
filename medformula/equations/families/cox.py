"""A time to an event: the Cox model."""

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations.families.base import Family, Likelihood, Observed
from medformula.equations.families.grouped import Grouped
from medformula.equations.families.partial import Partial
from medformula.equations.families.risk_sets import RiskSets
from medformula.equations.sampling import Sampling


class Cox(Family):
    name, model = "cox", "Cox proportional hazards"
    needs_times = takes_strata = has_risk_sets = True
    has_intercept = is_collapsible = False

    def ratio(self, observed: Observed) -> str:
        return "hazard ratio"

    def likelihood(self, observed: Observed, sampling: Sampling) -> Likelihood:
        sets = RiskSets(observed, sampling)
        return lambda predictor: Partial(sets, observed.shifted(predictor))

    def finer_likelihood(self, observed: Observed, sampling: Sampling) -> Likelihood | None:
        sets = RiskSets(observed, sampling, at_once=True)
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
