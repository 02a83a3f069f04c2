"""The default: a scaled lasso on standardised residuals, with the strongest mediators balanced."""

import math
from functools import partial

import numpy as np

from medformula.common.arrays import Floats, Ints, row_medians
from medformula.equations import Equations
from medformula.inference.methods.outcome_fit import Guards, OutcomeFit, find_direction, tolerances
from medformula.inference.methods.traits import DEBIASED
from medformula.inference.options import Options
from medformula.inference.pilot import check_noise, fit_pilot
from medformula.inference.standardise import Standardised
from medformula.solvers import (
    Columns,
    Direction,
    projection_direction,
    quantile_penalty,
)
from medformula.solvers.columns import Projected
from medformula.solvers.factor import orthonormal
from medformula.solvers.programme import programme_direction


def debiased(columns: Standardised, equations: Equations, options: Options) -> OutcomeFit:
    """The debiased fit in which every mediator is penalised."""
    pilot = fit_pilot(columns, equations.response, options.pilot, _worth(columns, equations))
    noise_variance = pilot.noise_sum / equations.for_outcome.dof
    return OutcomeFit(
        DEBIASED,
        pilot.coefficients,
        pilot.residual,
        noise_variance,
        partial(find_direction, columns, tolerances(*columns.shape), options),
        pilot.coefficients,
        pilot.n_selected,
        bias_scale(pilot.rank, columns, noise_variance),
    )


def _worth(columns: Standardised, equations: Equations) -> float:
    """The degrees of freedom, counted as independent rows."""
    return equations.for_outcome.dof / columns.design_effect


def bias_scale(rank: int, columns: Standardised, noise_variance: float) -> float:
    return 2 * rank * quantile_penalty(*columns.shape) ** 2 * noise_variance * columns.design_effect


def strongest_mediators(sizes: Floats, dof: int, limit: int | None = None) -> Ints:
    """The mediators that the exposure moves clearly more than the typical one: the first √d.

    `sizes` are their |z| over all the exposure's columns, with a row for each equation.
    Against zero instead of the median, a chance link between the exposure and a factor that all
    mediators share would pass them all, and balancing the luckiest overstates the effect.
    """
    p = sizes.shape[1]
    strength = (sizes - row_medians(sizes)).max(axis=0)
    candidates = (strength > math.sqrt(2 * math.log(max(p, 2)))).nonzero()[0]
    most = min(math.isqrt(dof), dof // 5, dof if limit is None else limit)
    if most == 0 or len(candidates) <= most:
        return candidates if most else candidates[:0]
    cutoff = np.partition(strength[candidates], -most)[-most]
    return candidates[strength[candidates] >= cutoff * (1 - 1e-9)]


class Balance:
    """Finds directions that leave nothing of a loading uncorrected on some chosen columns.

    The bias is Σ B_k (θ_k − θ̂_k), and B_k is largest where the exposure moves a mediator most:
    just where mediation is likely. This makes those terms zero, whatever θ_k is.
    """

    def __init__(self, columns: Columns, chosen: Ints, options: Options) -> None:
        self._columns, self._chosen, self._options = columns, chosen, options
        whitening, basis = orthonormal(columns.take(chosen))
        self.rank, self.inverse = len(basis), whitening.T @ basis
        """The pseudo-inverse of X_T."""
        self.rest = Projected(columns, basis, is_inside=True)

    def direction(self, loading: Floats, guards: Guards) -> Direction:
        columns, chosen, grid = self._columns, self._chosen, tolerances(*self._columns.shape)
        if self._options.uses_cvxpy:
            bound = self._options.mu
            return programme_direction(
                columns, loading, grid, guards=guards, exact=chosen, bound=bound
            )
        exact = columns.shape[0] * loading[chosen] @ self.inverse
        target = loading - columns.correlate(exact) / columns.shape[0]
        found = projection_direction(self.rest, loading, grid, target=target, guards=guards)
        return Direction(exact + found.weights, found.remainder, found.tolerance)


def balanced(
    columns: Standardised, equations: Equations, options: Options, chosen: Ints
) -> OutcomeFit:
    """The fit with the `chosen` mediators unpenalised, and corrected exactly.

    The θ that is shown is still that of the plain lasso.
    """
    if not len(chosen):
        return debiased(columns, equations, options)
    balance, response = Balance(columns, chosen, options), equations.response
    left, worth = balance.rest.residual(response), _worth(columns, equations)
    check_noise(float(left @ left), response)
    pilot = fit_pilot(balance.rest, left, options.pilot, worth)
    plain = fit_pilot(columns, response, options.pilot, worth, pilot.nearness)
    coefficients = pilot.coefficients.copy()
    coefficients[chosen] += balance.inverse @ (response - columns.combine(coefficients))
    noise_variance = pilot.noise_sum / (equations.for_outcome.dof - balance.rank)
    return OutcomeFit(
        DEBIASED,
        coefficients,
        pilot.residual,
        noise_variance,
        balance.direction,
        shown=plain.coefficients,
        n_selected=plain.n_selected,
        bias_scale=bias_scale(pilot.rank, columns, noise_variance),
        balanced=chosen,
        shown_residual=plain.residual,
    )
