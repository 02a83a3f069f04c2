"""An outcome that happens or does not: the logistic model."""

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations.families.base import Family, Likelihood, Local, Observed, RowWise
from medformula.equations.families.matched import MatchedSets, choose_cases
from medformula.equations.sampling import Sampling


class Binomial(Family):
    name, model = "binomial", "logistic"
    needs_two_values = has_means = True
    is_collapsible = False

    def ratio(self, observed: Observed) -> str:
        return "odds ratio"

    def informative_events(self, observed: Observed, sampling: Sampling) -> int:
        ones = int(np.count_nonzero(observed.values))
        return min(ones, len(observed.values) - ones)

    def likelihood(self, observed: Observed, sampling: Sampling) -> Likelihood:
        signs = 2 * observed.values - 1

        def at(predictor: Floats) -> Local:
            margin = signs * observed.shifted(predictor)
            losses = np.logaddexp(0, -margin)
            missed = np.exp(-margin - losses)  # the chance of the other value
            return RowWise(losses, signs * missed, missed * np.exp(-losses), sampling.weights)

        return at

    def cumulant(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        value = np.logaddexp(0, predictor)
        risk = np.exp(predictor - value)
        return value, risk, risk * (1 - risk)

    def mean(self, predictor: Floats) -> Floats:
        odds = np.exp(predictor, out=predictor)
        return np.divide(odds, 1 + odds, out=odds)

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def draw(
        self,
        like: Observed,
        sampling: Sampling,
        predictor: Floats,
        rng: np.random.Generator,
        excess: float = 0.0,
    ) -> dict[str, Floats]:
        return {"values": choose_cases(like.values, sampling, like.shifted(predictor), rng)}


class Conditional(Binomial):
    """The logistic model for matched sets, each of which has an intercept of its own."""

    name, model = "conditional", "conditional logistic"
    has_intercept = has_means = False
    takes_strata = True

    def informative_events(self, observed: Observed, sampling: Sampling) -> int:
        sets = (observed.values[rows] for rows in sampling.stratum_rows(len(observed.values)))
        return int(sum(np.minimum(each.sum(1), (1 - each).sum(1)).sum() for each in sets))

    def likelihood(self, observed: Observed, sampling: Sampling) -> Likelihood:
        return MatchedSets(observed, sampling).at
