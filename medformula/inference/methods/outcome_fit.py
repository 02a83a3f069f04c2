"""What every method gives, and the search for a direction that they share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.inference.methods.traits import Method
from medformula.inference.options import Options
from medformula.solvers import (
    Columns,
    Direction,
    projection_direction,
)
from medformula.solvers.factor import Factor
from medformula.solvers.programme import programme_direction

Guards = Sequence[Floats]

_FINE_STEPS = 1.5 ** -np.arange(-10, 3.1, 0.25)


@dataclass(frozen=True)
class OutcomeFit:
    """What every method gives. Coefficients and loadings are on the standardised scale."""

    method: Method
    coefficients: Floats
    residual: Floats
    noise_variance: float
    """σ̂_Z²."""
    direction: Callable[[Floats, Guards], Direction]
    """From a loading, and any further unit vectors along which no bias may be left."""
    shown: Floats
    """The θ̂ that is reported for each mediator."""
    n_selected: int
    """ŝ_M."""
    bias_scale: float = 0.0
    """κ, before it is capped at σ̂_E²."""
    balanced: Ints = field(default_factory=lambda: np.empty(0, np.intp))
    """The mediators that were left unpenalised, and corrected exactly."""
    factor: Factor | None = None
    """Of all the columns, for least squares."""
    shown_residual: Floats | None = None
    """The residual that goes with `shown`, if that is not `residual`."""


def tolerances(n: int, p: int, steps: Floats = _FINE_STEPS) -> Floats:
    """The values of λ to try, falling."""
    return math.sqrt(2.01 * math.log(p) / n) * steps


def find_direction(
    columns: Columns, grid: Floats, options: Options, loading: Floats, guards: Guards
) -> Direction:
    if options.uses_cvxpy:
        return programme_direction(columns, loading, grid, guards=guards, bound=options.mu)
    return projection_direction(columns, loading, grid, guards=guards)
