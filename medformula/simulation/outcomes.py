"""New data sets with an outcome of the user's own kind, and as many events."""

from dataclasses import dataclass, replace

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Equations
from medformula.equations.families.matched import choose_cases
from medformula.inference import Estimate
from medformula.inference.estimands.interaction import levels_of
from medformula.inference.latent import without_exposure
from medformula.simulation.plasmode import Plasmode, Shuffle

_SWEEPS = 40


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
            if found.level_variances is not None:
                level = levels_of(equations.exposure)
                squares = np.bincount(level, residual**2) / np.bincount(level)
                noise = residual * np.sqrt(found.level_variances / squares)[level]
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
    ) -> tuple[Shuffle, Equations]:
        """What to do to the mediators' noise, and the equations with their new outcome."""
        equations = self.equations
        if equations.sampling.assumes_rare_outcome:
            shuffle, cases = sampled(equations, plasmode, beta, theta, direct, rng)
            drawn = equations.with_outcome(cases)
        elif equations.sampling.prevalence is not None:
            exposed = equations.exposure @ (direct + beta @ theta)
            shuffle, cases = _at_prevalence(equations, exposed, theta @ plasmode.residuals, rng)
            drawn = equations.with_outcome(cases)
        else:
            shuffle, noise = self._shuffles(rng)
            used = np.flatnonzero(theta)
            predictor = equations.exposure @ (direct + beta @ theta)
            predictor += shuffle.apply(theta[used] @ plasmode.residuals[used])
            outcome, sampling = equations.outcome, equations.sampling
            if outcome.family.is_linear:
                drawn = equations.with_outcome(predictor + noise)
            else:
                fields = outcome.family.draw(outcome, sampling, predictor, rng, self.excess)
                drawn = equations.with_outcome(**fields)
        if equations.outside_factors is None:
            return shuffle, drawn
        # The factors of the whole scan's mediators go where this set's residuals go.
        weighted = equations.sampling.weighted(equations.outside_factors.T)
        own = equations.sampling.unweighted(equations.for_mediators.residual(weighted))
        return shuffle, replace(
            drawn, outside_factors=without_exposure(shuffle.apply(own).T, drawn)
        )

    def _shuffles(self, rng: np.random.Generator) -> tuple[Shuffle, Floats]:
        """What to do to the mediators' noise, and the outcome's new noise."""
        n, clusters = len(self.noise), self.equations.sampling.clusters
        if self.robust:
            # Flipping signs keeps each row's variance, and each cluster's correlation, in place.
            units = np.arange(n) if clusters is None else clusters
            signs = rng.choice([-1.0, 1.0], (2, units.max() + 1))[:, units]
            return Shuffle(signs=signs[0]), self.noise * signs[1]
        order, strata = rng.permutation(n), self.equations.sampling.strata
        if strata is not None:  # the residuals are those within strata, and stay there
            order[np.argsort(strata, kind="stable")] = order[
                np.argsort(strata[order], kind="stable")
            ]
        shuffle, noise = Shuffle(order), self.noise.copy()
        level = levels_of(self.equations.exposure) if self.equations.interacts else np.zeros(n)
        for each in np.unique(level):
            noise[level == each] = rng.permutation(noise[level == each])
        return shuffle, noise


def sampled(
    equations: Equations,
    plasmode: Plasmode,
    beta: Floats,
    theta: Floats,
    direct: Floats,
    rng: np.random.Generator,
) -> tuple[Shuffle, Floats]:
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
    order = np.empty(len(sets), np.intp)
    order[np.lexsort((cases, sets))] = np.lexsort((rng.random(len(sets)), others, sets))
    return Shuffle(order), cases


def _at_prevalence(
    equations: Equations, exposed: Floats, mediated: Floats, rng: np.random.Generator
) -> tuple[Shuffle, Floats]:
    """A sample of cases and controls from a population in which the two parts of η are independent.

    Metropolis swaps pair them in proportion to each pair's chance of being sampled.
    """
    from scipy.optimize import brentq
    from scipy.special import expit, logit

    outcome, sampling, n = equations.outcome, equations.sampling, len(exposed)
    share, order, exposed = outcome.values.mean(), rng.permutation(n), outcome.shifted(exposed)
    oversampling = logit(share) - logit(sampling.prevalence)
    for _ in range(_SWEEPS):
        logs = exposed + mediated[order]
        level = brentq(lambda c, own: expit(c + own).mean() - share, -1e4, 1e4, (logs,), xtol=1e-3)
        pairs = rng.permutation(n)[: n // 2 * 2].reshape(2, -1)
        odds = level + exposed[pairs] + mediated[order[np.array([pairs, pairs[::-1]])]]
        kept, swapped = (np.logaddexp(0, odds) - np.logaddexp(0, odds - oversampling)).sum(axis=1)
        pairs = pairs[:, rng.exponential(size=n // 2) > kept - swapped]
        order[pairs] = order[pairs[::-1]]
    cases = choose_cases(outcome.values, sampling, exposed + mediated[order], rng)
    return Shuffle(order), cases
