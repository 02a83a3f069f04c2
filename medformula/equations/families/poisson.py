"""Counts, rates and risks: the log-linear model."""

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations.families.base import Family, Likelihood, Local, Observed, RowWise
from medformula.equations.sampling import Sampling

_LARGEST = 300.0  # a trial step may go far; its loss must be large, not infinite


class Poisson(Family):
    name, model = "poisson", "Poisson"
    needs_counts = has_dispersion = has_means = True

    def ratio(self, observed: Observed) -> str:
        return "risk ratio" if observed.two_valued and observed.offset is None else "rate ratio"

    def likelihood(self, observed: Observed, sampling: Sampling) -> Likelihood:
        counts = observed.values
        base = observed.shifted(np.full(len(counts), self.intercept(observed)))

        def at(predictor: Floats) -> Local:
            logs = np.minimum(base + predictor, _LARGEST)
            means = np.exp(logs)
            return RowWise(means - counts * logs, counts - means, means, sampling.weights)

        return at

    def intercept(self, observed: Observed) -> float:
        """So that a start from zero is right whatever the units of the offset."""
        offset = observed.shifted(np.zeros(len(observed.values)))
        return float(np.log(observed.values.sum()) - np.logaddexp.reduce(offset))

    def cumulant(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        means = np.exp(np.minimum(predictor, _LARGEST))
        return means, means, means

    def mean(self, predictor: Floats) -> Floats:
        return np.exp(predictor, out=predictor)

    def variance(self, mean: Floats) -> Floats:
        return mean

    def draw(
        self,
        like: Observed,
        sampling: Sampling,
        predictor: Floats,
        rng: np.random.Generator,
        excess: float = 0.0,
    ) -> dict[str, Floats]:
        logs = like.shifted(predictor)
        means = like.values.sum() * np.exp(logs - np.logaddexp.reduce(logs))
        if like.two_valued and like.offset is None:
            return {"values": 1.0 * (rng.random(len(means)) < means)}
        if excess > 0:
            means = means * rng.gamma(1 / excess, excess, len(means))
        return {"values": 1.0 * rng.poisson(means)}
