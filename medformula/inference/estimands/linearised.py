"""The record that every estimand gives, and the parts that they all make it from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from medformula.common.arrays import Floats
from medformula.inference import tuning
from medformula.inference.coding import principal_axes
from medformula.inference.fit.working import Direction, Loading, Working
from medformula.inference.variance.allowances import shrinkage_bias
from medformula.inference.variance.sandwich import Noise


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
    noises: Sequence[Noise]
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
        return reduce(np.add, (each.influence for each in self.noises))


def with_total(indirect: Floats, direct: Floats) -> Floats:
    """Rows for the indirect, direct and total effects."""
    return np.concatenate((indirect, direct, indirect + direct))


def three_effects(indirect: Linear, direct: Linear) -> Linear:
    return Linear(*map(with_total, indirect, direct))


def debias(
    working: Working, loading: Loading, others: Sequence[Loading] = ()
) -> tuple[Linear, Direction]:
    """Gθ̂ + ur."""
    if working.method.standardised:
        to_axes, from_axes = principal_axes(loading.values, loading.root)
    else:  # the paper corrects each column as it is coded
        to_axes = from_axes = np.eye(len(loading.values))
    direction = working.direction(loading.mapped(to_axes), [each.on_axes() for each in others])
    values = loading.values @ working.coefficients
    values += from_axes @ direction.correction @ working.residual
    bias = np.sqrt(working.bias_variance / len(working.coefficients)) * direction.remainder
    if direction.refit is not None:
        shift = shrinkage_bias(direction.refit, working.residual, working.noise_variance)
        bias = np.column_stack((bias, shift))
    ridge = _ridge(working, loading)
    if working.problem.reduction:
        # What the direction corrects is in the sampling error already, as without a penalty.
        ridge = ridge * np.sqrt(np.clip(1 - direction.corrected_share, 0, 1))
    return Linear(values, from_axes @ direction.weights, from_axes @ bias, ridge), direction


def _ridge(working: Working, loading: Loading) -> Floats:
    """A root of the whole ridge at τ = 1."""
    if not working.method.penalised:
        return loading.root[:, :0]
    if working.method.standardised:
        return np.sqrt(tuning.RIDGE_SHARE * working.noise_variance) * loading.root
    return np.eye(len(loading.values)) / np.sqrt(len(working.residual))


def with_direct_ridge(effects: Linear, working: Working) -> Linear:
    """A likelihood's direct and total effects keep a whole ridge, however much is corrected."""
    ridge = _ridge(working, working.problem.direct)
    return replace(effects, ridge=np.hstack((effects.ridge, with_total(0 * ridge, ridge))))
