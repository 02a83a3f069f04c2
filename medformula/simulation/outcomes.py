"""New data sets with an outcome of the user's own kind, and as many events."""

from dataclasses import dataclass, replace

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Equations
from medformula.inference import Estimate
from medformula.simulation.plasmode import Plasmode, Shuffle
from medformula.simulation.shuffled import Common, Shuffled


@dataclass(frozen=True, eq=False)
class Redrawn:
    equations: Equations
    robust: bool
    noise: Floats
    """The residuals of a linear model."""
    excess: float
    """The squared coefficient of variation of counts, beyond the Poisson law's."""
    unit: float
    """A large effect of one mediator's standard deviation."""

    @classmethod
    def like(cls, found: Estimate, equations: Equations, robust: bool) -> "Redrawn":
        outcome, residual = equations.outcome, found.residual
        if outcome.family.is_linear:
            noise = residual * np.sqrt(found.noise_variance) / residual.std()
            return cls(equations, robust, noise, 0.0, float(noise.std()))
        means = outcome.values - residual
        excess = np.sum(residual**2 - means) / np.sum(means**2) * outcome.family.has_dispersion
        return cls(equations, robust, residual, float(excess), min(found.noise_variance**0.5, 1.0))

    def draw(
        self,
        plasmode: Plasmode,
        beta: Floats,
        theta: Floats,
        direct: Floats,
        rng: np.random.Generator,
    ) -> tuple[Floats, Equations]:
        equations, exposure = self.equations, self.equations.exposure
        outcome, sampling = equations.outcome, equations.sampling
        if sampling.case_control:
            return sampled(equations, plasmode, beta, theta, direct, rng)
        shuffle, noise = self._shuffles(rng)
        mediators = plasmode.shuffled(exposure, beta, shuffle)
        predictor = exposure @ direct + mediators @ theta
        if outcome.family.is_linear:
            return mediators, equations.with_outcome(predictor + noise)
        fields = outcome.family.draw(outcome, sampling, predictor, rng, self.excess)
        return mediators, equations.with_outcome(**fields)

    def draw_unformed(
        self, common: Common, beta: Floats, theta: Floats, direct: Floats, rng: np.random.Generator
    ) -> tuple[Shuffled, Equations]:
        """The same data set, for a linear outcome."""
        equations, (shuffle, noise), used = self.equations, self._shuffles(rng), theta != 0
        mediated = shuffle.apply(equations.sampling.unweighted(theta[used] @ common.noise[used]))
        drawn = equations.with_outcome(
            equations.exposure @ (direct + beta @ theta) + mediated + noise
        )
        return Shuffled(common, beta, shuffle, drawn), drawn

    def _shuffles(self, rng: np.random.Generator) -> tuple[Shuffle, Floats]:
        """What to do to the mediators' noise, and the outcome's new noise."""
        n, clusters = len(self.noise), self.equations.sampling.clusters
        if not self.robust:
            return Shuffle(rng.permutation(n)), rng.permutation(self.noise)
        # Flipping signs keeps each row's variance, and each cluster's correlation, in place.
        units = np.arange(n) if clusters is None else clusters
        signs = rng.choice([-1.0, 1.0], (2, units.max() + 1))[:, units]
        return Shuffle(signs=signs[0]), self.noise * signs[1]


def sampled(
    equations: Equations,
    plasmode: Plasmode,
    beta: Floats,
    theta: Floats,
    direct: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, Equations]:
    """Among cases of a rare outcome, the exposure and the mediators' noise stay independent.

    Each is tilted by its own effect. So cases are chosen for each apart, and paired at random.
    """
    exposure = equations.exposure
    outcome, sampling = equations.outcome, equations.sampling
    sets = np.zeros(len(exposure)) if sampling.strata is None else sampling.strata
    cases, others = (
        outcome.family.draw(like, sampling, predictor, rng)["values"]
        for like, predictor in (
            (outcome, exposure @ (direct + beta @ theta)),
            (replace(outcome, offset=None), theta @ plasmode.residuals),
        )
    )
    mediators = exposure @ beta
    paired = np.lexsort((rng.random(len(sets)), others, sets))
    mediators[np.lexsort((cases, sets))] += plasmode.residuals.T[paired]
    return mediators, equations.with_outcome(cases)
