"""The covariance of the indirect, direct and total effects.

Each effect's error is a linear form in the outcome's noise Z, plus one in the mediators' noise as
it reaches the outcome (Eθ), plus the bias that its direction leaves.
"""

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Equations
from medformula.equations.regression import Regression
from medformula.inference.methods.outcome_fit import OutcomeFit
from medformula.inference.methods.traits import Method
from medformula.inference.options import Options
from medformula.inference.sandwich import Errors
from medformula.solvers import Columns, Direction
from medformula.solvers.columns import COLLINEAR


def covariance(
    fit: OutcomeFit,
    columns: Columns,
    equations: Equations,
    options: Options,
    indirect: list[Direction],
    direct: list[Direction],
    mediated: Floats,
) -> Floats:
    """The 3q × 3q covariance, in the order indirect, direct, total.

    `mediated` is the residual of Mθ̂ in the mediator equation: the estimate of Eθ.
    """
    errors = Errors(options.robust, equations.sampling)
    first, second = equations.for_mediators, equations.for_outcome
    q, n = first.contrasts.shape
    to_indirect = np.array([each.weights for each in indirect]) / n
    to_direct = second.contrasts - np.array([each.weights for each in direct]) / n
    noise = _stack(to_indirect, to_direct), fit.residual, fit.noise_variance
    if allows_for_leverage(options, fit.method, columns.shape[1], second.dof):
        power = fit.method.leverage_power
        matrix = errors.leveraged(*noise, _fitted_basis(fit, columns, second), power)
    else:
        matrix = errors.of(*noise)

    through_mediators, mediated_variance = _through_mediators(fit, first, errors, mediated)
    blocks = matrix.reshape(3, q, 3, q)
    blocks[::2, :, ::2, :] += through_mediators[None, :, None, :]

    if bias_scale := min(fit.bias_scale, mediated_variance):
        remainders = _stack(
            np.array([_widened(each.remainder, fit) for each in indirect]),
            -np.array([_widened(each.remainder, fit) for each in direct]),
        )
        matrix += bias_scale / remainders.shape[1] * (remainders @ remainders.T)
    if fit.method.penalised:
        ridge = _stack(_ridge(fit, first), -_ridge(fit, second))
        matrix += options.tau * (ridge @ ridge.T)

    if equations.share_covariates:
        response = equations.response
        variance = float(response @ response) / first.dof
        _set_total(matrix, errors.of(first.contrasts, response, variance))
    return matrix


def allows_for_leverage(options: Options, method: Method, p: int, dof: int) -> bool:
    """Whether robust errors allow for leverage: in all but least squares on a few mediators.

    Another pilot's leverage is not known.
    """
    return options.robust and options.pilot is None and (method.penalised or p > dof / 25)


def _fitted_basis(fit: OutcomeFit, columns: Columns, regression: Regression) -> Floats:
    used = columns.take(np.flatnonzero(fit.coefficients))
    _, singular, basis = np.linalg.svd(used, full_matrices=False)
    return np.hstack((regression.basis, basis[singular > COLLINEAR * singular.max(initial=0)].T))


def _widened(remainder: Floats, fit: OutcomeFit) -> Floats:
    """Scale a balanced fit's remainder up if it is unusually large on the selected mediators.

    κ assumes that the mediators that matter are typical ones. A mediator that shares a factor with
    those that the exposure moves, but is not moved itself, is not; balancing adds to its remainder.
    """
    if not len(fit.balanced):
        return remainder
    weights, squares = np.abs(fit.coefficients), remainder**2
    weights[fit.balanced] = 0.0
    if not weights.any() or not squares.any():
        return remainder
    excess = weights @ squares / weights.sum() / squares.mean() - 1
    return remainder * np.sqrt(1 + 3 * max(excess, 0.0))


def _stack(indirect: Floats, direct: Floats) -> Floats:
    return np.concatenate((indirect, direct, indirect + direct))


def _through_mediators(
    fit: OutcomeFit, regression: Regression, errors: Errors, mediated: Floats
) -> tuple[Floats, float]:
    """The covariance of hEθ, and σ̂_E²."""
    contrasts = regression.contrasts
    if not fit.method.penalised:
        variance = float(mediated @ mediated) / regression.dof
        return errors.of(contrasts, mediated, variance), variance
    # A penalised θ̂ is too small, so Eθ is measured as all the noise less that of the outcome.
    both = mediated + regression.residual(fit.residual)
    whole = float(both @ both) / (regression.dof if fit.method.standardised else len(both))
    variance = max(whole - fit.noise_variance, 0.0)
    if not errors.robust:
        return errors.of(contrasts, both, variance), variance
    gap = errors.of(contrasts, both, whole) - errors.of(contrasts, fit.residual, fit.noise_variance)
    return _positive_part(gap, contrasts @ contrasts.T), variance


def _positive_part(matrix: Floats, metric: Floats) -> Floats:
    """Drop the negative eigenvalues, in coordinates that ignore the coding of the exposure."""
    factor = np.linalg.cholesky(metric)
    inverse = np.linalg.inv(factor)
    values, vectors = np.linalg.eigh(inverse @ matrix @ inverse.T)
    roots = factor @ vectors * np.sqrt(np.maximum(values, 0.0))
    return roots @ roots.T


def _ridge(fit: OutcomeFit, regression: Regression) -> Floats:
    """The square root of the ridge at τ = 1."""
    q, n = regression.contrasts.shape
    if not fit.method.standardised:
        return np.eye(q) / np.sqrt(n)
    return np.diag(np.sqrt(fit.noise_variance * (regression.contrasts**2).sum(axis=1)) / 2)


def _set_total(matrix: Floats, exact: Floats) -> None:
    """Give the total effect its least-squares covariance, and keep its correlations."""
    q = len(exact)
    implied = matrix.diagonal()[-q:]
    ratio = np.sqrt(exact.diagonal() / np.where(implied > 0, implied, np.inf))
    matrix[-q:] *= ratio[:, None]
    matrix[:, -q:] *= ratio
    matrix[-q:, -q:] = exact
