"""The commonest fit, in closed form: few mediators, one exposure, classical errors.

NumPy's calls cost more than such a fit's arithmetic, so it makes few, and takes a scan's sets of
one size at once. Each set gets the very numbers that it would get alone, and those of the general
route up to rounding. Anything out of the ordinary is left to that route.
"""

from dataclasses import fields
from typing import Any

import numpy as np

from medformula.common.arrays import CACHE_CELLS, Floats, Mask
from medformula.equations import Equations, Sampling
from medformula.inference.effects import (
    EFFECTS,
    MEDIATORS,
    OUTCOME,
    Effects,
    JointTest,
    Variance,
    two_sided,
)
from medformula.inference.influence import shared_dfbeta
from medformula.inference.methods import LEAST_SQUARES
from medformula.inference.options import Options, are_few
from medformula.inference.record import ByRow, Estimate

_ORDINARY = 1e-4  # the least share of a column's sum of squares that is its own
_HANDLED = {
    Options: {"test", "balance"},
    Sampling: set(),
    Equations: {"outcome", "exposure", "mediator_covariates", "outcome_covariates", "sampling"}
    | {"terms", "rows", "variables", "covariate_terms"},
}
"""Any other field must have its default, so that no new option is ignored."""


def applies(p: int, equations: Equations, options: Options) -> bool:
    return (
        p * len(equations.exposure) <= CACHE_CELLS
        and equations.is_linear
        and equations.exposure.shape[1] == 1
        and equations.share_covariates
        and all(map(_is_handled, (options, equations, equations.sampling)))
        and are_few(p, equations)
    )


def _is_handled(record: Any) -> bool:
    others = (each for each in fields(record) if each.name not in _HANDLED[type(record)])
    values = ((getattr(record, each.name), each.default) for each in others)
    return all(value is None if usual is None else value == usual for value, usual in values)


def plain_estimates(rows: Floats, equations: Equations, options: Options) -> list[Estimate | None]:
    """`rows` is sets × p × n, in float64, and is overwritten.

    None stands where a mediator is nearly explained by other columns, or the outcome by them all.
    """
    regression, response = equations.for_outcome, equations.response
    (count, p, n), contrast, dof = rows.shape, regression.contrasts[0], regression.dof
    coordinates, beta = rows @ regression.basis, np.vecdot(rows, contrast)
    rows -= coordinates @ regression.basis.T
    whitening = rows @ rows.mT
    squares = whitening.diagonal(axis1=1, axis2=2).copy()
    is_ordinary = _invert_factors(whitening)
    is_ordinary &= (squares > _ORDINARY**2 * np.vecdot(coordinates, coordinates)).all(axis=1)
    variances, basis = (whitening**2).sum(axis=1), whitening @ rows
    along, loading = np.vecdot(basis, response), np.vecdot(whitening, beta[:, None])
    theta = (along[:, None] @ whitening)[:, 0]
    mediated, direction = (np.stack((along, loading), axis=1) @ basis).transpose(1, 0, 2)
    residual, whole = response - mediated, float(response @ response)
    left, reach = np.vecdot(residual, residual), np.vecdot(loading, loading)
    is_ordinary &= ((variances * squares).max(axis=1) <= 1 / _ORDINARY) & (left > _ORDINARY * whole)
    if not (is_ordinary := is_ordinary & (reach > 0)).any():
        return [None] * count
    left[~is_ordinary] = reach[~is_ordinary] = whole

    noise, metric = left / (dof - p), regression.metric.item()
    of_outcome, of_mediators = _covariances(
        noise * reach, (whole - left) / dof * metric, noise * metric, whole / dof * metric
    )
    covariance = of_outcome + of_mediators
    indirect = np.vecdot(beta, theta)
    unmediated = np.full(count, contrast @ (equations.outcome.values - equations.outcome.values[0]))
    values = np.column_stack((indirect, unmediated - indirect, unmediated))
    sizes = np.abs(indirect) / np.sqrt(covariance[:, 0, 0])
    scale, beta_errors = np.sqrt(squares / n), np.sqrt(squares * (metric / dof))
    weights, leverage = (
        np.stack((direction, contrast - direction), axis=1),
        np.einsum("spn,spn->sn", basis, basis),
    )
    influence = shared_dfbeta(
        weights[:, 1:], residual[:, None], (regression.leverage + leverage)[:, None], equations
    )
    kind, power = ("chi2", 2) if options.test == "chi2" else ("bonferroni", 1)
    terms, dofs, kept, none = (
        np.zeros(3, np.intp),
        np.array([np.inf, dof - p, dof]),
        np.arange(p),
        np.empty(0, np.intp),
    )
    numbers = zip(
        (sizes**power).tolist(),
        two_sided(sizes, np.inf).tolist(),
        (np.abs(beta) >= 2 * beta_errors).sum(axis=1).tolist(),
        (theta**2 >= 4 * noise[:, None] * variances).sum(axis=1).tolist(),
        ((direction**2).max(axis=1) / reach).tolist(),
        noise.tolist(),
        strict=True,
    )
    return [
        Estimate(
            method=LEAST_SQUARES,
            effects=Effects(EFFECTS, terms, values[at], covariance[at], dofs),
            test=JointTest(statistic, p_value, kind, 1),
            kept=kept,
            scale=scale[at],
            beta=beta[at, None],
            beta_errors=beta_errors[at, None],
            theta=theta[at],
            residual=residual[at],
            n_moved=n_moved,
            n_selected=n_selected,
            least_penalised=none,
            tolerance=0.0,
            largest_share=share,
            noise_variance=variance,
            by_row=ByRow(residual[at], weights[at], kept, mediated[at], None, influence[at]),
            variance=Variance({OUTCOME: of_outcome[at], MEDIATORS: of_mediators[at]}),
        )
        if is_ordinary[at]
        else None
        for at, (statistic, p_value, n_moved, n_selected, share, variance) in enumerate(numbers)
    ]


def _invert_factors(products: Floats) -> Mask:
    """Replace each matrix by the inverse of its Cholesky factor, and say which have one."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    has_factor = np.empty(len(products), bool)
    for at, matrix in enumerate(products):
        lower, failed = dpotrf(matrix.T, lower=True)
        matrix[:] = 0.0 if failed else dtrtri(lower, lower=True, overwrite_c=True)[0]
        has_factor[at] = not failed
    return has_factor


def _covariances(
    of_theta: Floats, of_beta: Floats, of_rest: Floats, total: float
) -> tuple[Floats, Floats]:
    """From the outcome's noise, and from the mediators'.

    The total has the variance of its own regression, and keeps its correlations.
    """
    stretch, none = np.sqrt(total / (of_beta + of_rest)), np.zeros(len(of_beta))
    outcome = [
        [of_theta, -of_theta, none],
        [-of_theta, of_theta + of_rest, of_rest * stretch],
        [none, of_rest * stretch, of_rest * stretch**2],
    ]
    mediators = [
        [of_beta, none, of_beta * stretch],
        [none, none, none],
        [of_beta * stretch, none, of_beta * stretch**2],
    ]
    return np.array(outcome).T.copy(), np.array(mediators).T.copy()
