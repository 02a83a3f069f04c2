"""The sources of error in an estimate, and the variance that they add up to."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Equations, Sampling
from medformula.equations.regression import Regression
from medformula.inference import tuning
from medformula.inference.effects import BIAS, OUTCOME, RIDGE, Variance
from medformula.inference.options import Options
from medformula.inference.prepare import Prepared
from medformula.inference.variance.leverage import inflated_by_unit
from medformula.inference.working import Direction, Working, rescaling, root_of


class Noise(NamedTuple):
    """One source of sampling error in m estimates. Sources are independent of one another."""

    influence: Floats
    """m × n: each row's part of the error."""
    model_based: Floats
    """Its m × m covariance under the model."""
    robust: bool | None = None
    """Which of the two to go by, if only one is known."""

    @classmethod
    def of(cls, weights: Floats, residual: Floats, variance: float, fit: Regression) -> "Noise":
        """`weights` @ noise, from residuals that stand for noise of that `variance`, as in HC1."""
        total = residual @ residual
        wanted = len(residual) * variance * fit.nesting_factor
        scaled = residual * np.sqrt(wanted / total) if total else residual
        return cls(weights * scaled, variance * (weights @ weights.T))

    @classmethod
    def assumed(cls, root: Floats) -> "Noise":
        """One that no row shows, from a root of its covariance."""
        return cls(np.zeros((len(root), 1)), root @ root.T, robust=False)

    @classmethod
    def observed(cls, influence: Floats) -> "Noise":
        """One that no model describes."""
        return cls(influence, influence @ influence.T, robust=True)

    def mapped(self, matrix: Floats) -> "Noise":
        """The same, in linear combinations of the estimates."""
        return Noise(matrix @ self.influence, matrix @ self.model_based @ matrix.T, self.robust)

    def covariance(self, sampling: Sampling, robust: bool) -> Floats:
        is_robust = robust if self.robust is None else self.robust
        return sampling.sandwich(self.influence) if is_robust else self.model_based


@dataclass(frozen=True, eq=False)
class Linear:
    """Estimates from one fit, with their errors to first order. Sums of them are such too."""

    values: Floats
    weights: Floats
    """m × n: how the outcome's noise reaches each."""
    bias: Floats
    """A root of the covariance that stands for their bias: mostly the remainders, times √(κ/p)."""
    ridge: Floats
    """A root of the ridge at τ = 1."""

    def __sub__(self, other: "Linear") -> "Linear":
        return Linear(*(ours - theirs for ours, theirs in zip(self, other, strict=True)))

    def __iter__(self) -> Iterator[Floats]:
        return iter((self.values, self.weights, self.bias, self.ridge))

    def unbiased(self, values: Floats, weights: Floats) -> "Linear":
        """Other estimates from the same fit, which need no allowances."""
        return Linear(values, weights, np.zeros(self.bias.shape), np.zeros(self.ridge.shape))


@dataclass(frozen=True, eq=False)
class Linearised:
    """Effects, each with a row for every exposure column, and all the sources of their error."""

    effects: Linear
    noises: Mapping[str, Sequence[Noise]]
    """By the name of their part of the variance."""
    dof: Sequence[float] = (np.inf,) * 3
    """Of each effect, without clusters."""
    exact: Mapping[int, Noise] = field(default_factory=dict)
    """By position, the effects that are a regression's coefficients, and have its variance."""
    directions: Sequence[Direction] = ()
    """Those that correct the indirect effect."""
    mediated: Floats | None = None
    """The estimate of Eθ."""

    def influence(self) -> Floats:
        """Each row's part of each effect's error, to first order."""
        return reduce(np.add, (each.influence for own in self.noises.values() for each in own))


def with_total(indirect: Floats, direct: Floats) -> Floats:
    """Rows for the indirect, direct and total effects."""
    return np.concatenate((indirect, direct, indirect + direct))


def three_effects(indirect: Linear, direct: Linear) -> Linear:
    return Linear(*map(with_total, indirect, direct))


def variance_of(found: Linearised, equations: Equations, options: Options) -> Variance:
    """Sampling error, plus the allowance for bias, plus the ridge."""
    sampling, effects = equations.sampling, found.effects
    parts = {
        name: reduce(np.add, (each.covariance(sampling, options.robust) for each in noises))
        for name, noises in found.noises.items()
    }
    if effects.bias.size:
        parts[BIAS] = effects.bias @ effects.bias.T
    if effects.ridge.size:
        parts[RIDGE] = options.tau * (effects.ridge @ effects.ridge.T)
    variance = Variance(parts)
    for position, noise in found.exact.items():
        # The effect gets the variance of its own regression, and keeps its correlations.
        exact = noise.covariance(sampling, options.robust)
        own = slice(position * len(exact), (position + 1) * len(exact))
        change = np.eye(len(effects.values))
        change[own, own] = rescaling(variance.total[own, own], exact, equations.for_outcome.metric)
        variance = variance.mapped(change)
        variance.parts[OUTCOME][own, own] += exact - variance.total[own, own]
    return variance


def outcome_noise(working: Working, weights: Floats) -> list[Noise]:
    """`weights` @ the outcome's noise."""
    equations = working.equations
    method = working.method
    reduction = working.problem.reduction
    n, p = working.mediators.shape
    variance = working.noise_variance
    second = equations.for_outcome
    is_crowded = allows_for_leverage(
        working.options, method.penalised, p, equations, working.design_effect
    )
    if reduction is None:
        plain = Noise.of(weights, working.residual, variance, second)
        if not is_crowded:
            return [plain]
        influence, unseen = inflated_by_unit(
            weights, working.residual, working.basis, equations.sampling, method.leverage_power
        )
        return [Noise(influence, plain.model_based), Noise.assumed(np.sqrt(variance) * unseen)]

    if method.penalised:
        weights = working.through_fit(weights)
    factors: Floats = np.ones(n)
    if is_crowded:
        # A weighted hazard model's sandwich rests on fewer rows than it seems to, and needs HC3.
        rests_on_few = equations.ends_at_event and equations.sampling.has_unequal_weights
        power = 1.0 if rests_on_few else method.leverage_power
        factors = inflated(factors, reduction.leverage(working.basis(np.arange(n))), power)
        factors *= second.nesting_factor**power
    elif working.options.robust:
        factors *= np.sqrt(n / (second.dof - p) * second.nesting_factor)
    scores = working.scores(weights) * factors
    if reduction.spread is not None:
        root = weights * (factors * reduction.spread / reduction.scale)
        return [Noise(scores, root @ root.T, robust=False)]
    if not equations.outcome.two_valued:
        variance += tuning.UNEXPLAINED * working.bias_variance
    return [Noise(scores, variance * reduction.variance(weights))]


def mediated_residual(working: Working, coefficients: Floats) -> Floats:
    """Eθ: the mediators' own noise, as it reaches the outcome."""
    equations, mediators = working.equations, working.mediators
    if equations.share_covariates:
        return mediators.combine(coefficients)
    return equations.for_mediators.residual(mediators.combine_unadjusted(coefficients))


def mediator_noise(working: Working, mediated: Floats) -> Noise:
    """hEθ, from an estimate of Eθ that a lasso makes too small."""
    first = working.equations.for_mediators
    method = working.method
    if working.problem.reduction or not method.penalised:
        variance = working.shrinkage_correction * float(mediated @ mediated) / first.dof
        return Noise.of(first.contrasts, mediated, variance, first)
    # Its variance is that of all the noise, less that of the outcome's own.
    both = mediated + first.residual(working.residual)
    whole = float(both @ both) / (first.dof if method.standardised else len(both))
    return explained_noise(working, first.contrasts, mediated, both, whole)


def explained_noise(
    working: Working, contrasts: Floats, mediated: Floats, both: Floats, whole: float
) -> Noise:
    """`contrasts` @ the part of `both`, of variance `whole`, that is not the outcome's noise."""
    first = working.equations.for_mediators
    pattern = mediated if mediated.any() else both
    if not working.options.robust:
        return Noise.of(contrasts, pattern, max(whole - working.noise_variance, 0.0), first)

    def robust(residual: Floats, variance: float) -> Floats:
        influence = Noise.of(contrasts, residual, variance, first).influence
        return working.equations.sampling.sandwich(influence)

    root = root_of(
        robust(both, whole) - robust(working.residual, working.noise_variance), first.metric
    )
    change = rescaling(robust(pattern, 1.0), root @ root.T, first.metric)
    return Noise.of(contrasts, pattern, 1.0, first).mapped(change)


def factor_noise(working: Working) -> Noise:
    """The factors are orthogonal to the exposure by construction, and real ones only on average."""
    equations = working.equations
    first = working.equations.for_mediators
    predictor = equations.outcome.values if working.predictor is None else working.predictor
    rest = equations.sampling.weighted(predictor)
    rest = rest - working.mediators.combine_unadjusted(working.coefficients)
    along = equations.without_factors().for_outcome.residual(rest)
    along -= equations.for_outcome.residual(rest)
    if not equations.sampling.is_plain or equations.adjusts_for_entry:
        along = first.residual(along)
    return Noise.of(first.contrasts, along, float(along @ along) / first.dof, first)


def allows_for_leverage(
    options: Options, penalised: bool, p: int, equations: Equations, design_effect: float
) -> bool:
    """Robust errors do in all but unpenalised fits of a few mediators.

    Another pilot's leverage is not known.
    """
    is_linear = equations.is_linear
    rows = equations.for_outcome.dof if is_linear else max(equations.informative_events / 2, 25)
    few = rows / tuning.ROWS_FOR_SANDWICH
    is_crowded = p > min(few, max(few / design_effect, 4))
    return options.robust and options.pilot is None and (penalised or is_crowded)


def inflated(scores: Floats, leverage: Floats, power: float) -> Floats:
    """Scores over a `power` of 1 − leverage: ½ is HC2, and 1 is HC3."""
    return scores / (1 - np.minimum(leverage, tuning.MOST_LEVERAGE)) ** power


def design_effect_if_needed(mediators: Prepared, options: Options) -> float:
    """Without a penalty, it decides only whether robust errors allow for leverage."""
    p, equations = mediators.shape[1], mediators.equations
    least, most = (allows_for_leverage(options, False, p, equations, e) for e in (1, np.inf))
    return 1.0 if least == most else mediators.design_effect()
