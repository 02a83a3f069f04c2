"""The covariance of the indirect, direct and total effects.

Each effect's error is a linear form in the outcome's noise Z, plus one in the mediators' noise as
it reaches the outcome (Eθ), plus the bias that its direction leaves.
"""

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Equations
from medformula.equations.regression import Regression
from medformula.inference.coding import rescaling, root_of
from medformula.inference.correction import Correction
from medformula.inference.methods.outcome_fit import OutcomeFit
from medformula.inference.methods.traits import Method
from medformula.inference.options import Options
from medformula.inference.sandwich import Basis, Errors
from medformula.inference.standardise import Standardised
from medformula.solvers.factor import orthonormal

ROWS_FOR_EACH = 25
"""With fewer for each mediator, robust errors allow for leverage whatever the clusters are like."""


def covariance(
    fit: OutcomeFit,
    columns: Standardised,
    equations: Equations,
    options: Options,
    indirect: Correction,
    direct: Correction,
    mediated: Floats,
    beside: Floats | None = None,
) -> Floats:
    """The 3q × 3q covariance, in the order indirect, direct, total.

    `mediated` is the residual of Mθ̂ in the mediator equation: the estimate of Eθ. `beside` is
    the same for the mediators, if any, whose part counts as direct.
    """
    errors = Errors(options.robust, equations.sampling)
    first, second = equations.for_mediators, equations.for_outcome
    noise = (
        stack(indirect.forms, second.contrasts - direct.forms),
        fit.residual,
        fit.noise_variance,
    )
    if allows_for_leverage(options, fit.method, columns.shape[1], equations, columns.design_effect):
        power = fit.method.leverage_power
        matrix = errors.leveraged(*noise, fitted_basis(fit, columns, second), power)
    else:
        matrix = errors.of(*noise)

    is_adjusted = first is second and fit.method.standardised
    rest = fit.residual if is_adjusted or not fit.method.penalised else first.residual(fit.residual)
    through_mediators, mediated_variance = _through_mediators(fit, first, errors, mediated, rest)
    other = None if beside is None else _through_mediators(fit, first, errors, beside, rest)[0]
    matrix += of_mediator_noise(through_mediators, other, mediated, beside, first.metric)

    if bias_scale := min(fit.bias_scale, mediated_variance):
        left = remainders_of(indirect, fit)
        remainders = stack(left, -(left if direct is indirect else remainders_of(direct, fit)))
        matrix += bias_scale / remainders.shape[1] * (remainders @ remainders.T)
    if fit.method.penalised:
        own = _ridge(fit, first, first)
        ridge = stack(own, -(own if second is first else _ridge(fit, second, first)))
        matrix += options.tau * (ridge @ ridge.T)

    if equations.share_covariates:
        response = equations.response
        variance = float(response @ response) / first.dof
        set_effect(matrix, 2, errors.of(first.contrasts, response, variance), first.metric)
    return matrix


def of_mediator_noise(
    own: Floats, other: Floats | None, mediated: Floats, beside: Floats | None, metric: Floats
) -> Floats:
    """The 3q × 3q covariance from hEθ: a block's `own`, and that of any `other` blocks."""
    root = root_of(own, metric)
    if other is None or beside is None:
        roots = stack(root, 0 * root)
    else:
        lengths = np.linalg.norm(mediated) * np.linalg.norm(beside)
        shared = mediated @ beside / lengths if lengths else 0.0
        apart, rest = np.sqrt(max(1 - shared**2, 0.0)), root_of(other, metric)
        roots = stack(np.hstack((root, 0 * root)), np.hstack((shared * rest, apart * rest)))
    return roots @ roots.T


def allows_for_leverage(
    options: Options, method: Method, p: int, equations: Equations, design_effect: float
) -> bool:
    """Whether robust errors allow for leverage: in all but unpenalised fits of a few mediators.

    Another pilot's leverage is not known.
    """
    is_linear = equations.outcome.family.is_linear
    few = (
        equations.for_outcome.dof if is_linear else max(equations.informative_events / 2, 25)
    ) / ROWS_FOR_EACH
    many = p > min(few, max(few / design_effect, 4))
    return options.robust and options.pilot is None and (method.penalised or many)


def fitted_basis(fit: OutcomeFit, columns: Standardised, regression: Regression) -> Basis:
    if fit.factor:
        return columns.span(fit.factor)
    basis = orthonormal(columns.take(np.flatnonzero(fit.coefficients)))[1]
    whole = np.hstack((regression.basis, basis.T))
    return lambda rows: whole[rows]


def remainders_of(correction: Correction, fit: OutcomeFit) -> Floats:
    """B, q × p: what is left uncorrected of each loading."""
    rows = [_widened(each.remainder, fit) for each in correction.directions]
    return correction.axes.mixing @ np.array(rows)


def _widened(remainder: Floats, fit: OutcomeFit) -> Floats:
    """Scale a balanced fit's remainder up if it is unusually large on the selected mediators.

    κ assumes that the mediators that matter are typical ones. A mediator that shares a factor with
    those that the exposure moves, but is not moved itself, is not; balancing adds to its remainder.
    """
    if not len(fit.balanced):
        return remainder
    weights, squares = np.abs(fit.coefficients), remainder**2
    weights[fit.balanced] = 0.0
    if not (typical := float(weights.sum() * squares.sum()) / len(squares)):
        return remainder
    return remainder * (1 + 3 * max(float(weights @ squares) / typical - 1, 0.0)) ** 0.5


def stack(indirect: Floats, direct: Floats) -> Floats:
    """Rows for the indirect, direct and total effects."""
    return np.concatenate((indirect, direct, indirect + direct))


def _through_mediators(
    fit: OutcomeFit, regression: Regression, errors: Errors, mediated: Floats, rest: Floats
) -> tuple[Floats, float]:
    """The covariance of hEθ, and σ̂_E². `rest` is what the `regression` leaves of the residual."""
    contrasts = regression.contrasts
    if not fit.method.penalised:
        variance = float(mediated @ mediated) / regression.dof
        return errors.of(contrasts, mediated, variance), variance
    # A penalised θ̂ is too small, so Eθ is measured as all the noise less that of the outcome.
    both = mediated + rest
    whole = float(both @ both) / (regression.dof if fit.method.standardised else len(both))
    variance = max(whole - fit.noise_variance, 0.0)
    if not errors.robust:
        return errors.of(contrasts, both, variance), variance
    gap = errors.of(contrasts, both, whole) - errors.of(contrasts, fit.residual, fit.noise_variance)
    root = root_of(gap, regression.metric)
    return root @ root.T, variance


def _ridge(fit: OutcomeFit, regression: Regression, first: Regression) -> Floats:
    """The square root of the ridge at τ = 1."""
    q, n = regression.contrasts.shape
    if not fit.method.standardised:
        return np.eye(q) / np.sqrt(n)
    return root_of(fit.noise_variance * regression.metric / 4, first.metric)


def set_effect(matrix: Floats, position: int, exact: Floats, metric: Floats) -> None:
    """Give one effect the covariance of its own regression, and keep its correlations."""
    own = slice(position * len(exact), (position + 1) * len(exact))
    change = rescaling(matrix[own, own], exact, metric)
    matrix[own] = change @ matrix[own]
    matrix[:, own] = matrix[:, own] @ change.T
    matrix[own, own] = exact
