"""The paper's direction and the default's through cvxpy, which can also bound each row's weight."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from medformula.common.arrays import Floats
from medformula.solvers.columns import Columns
from medformula.solvers.direction import Projection
from medformula.solvers.lasso import SolverError


def programme_direction(
    columns: Columns,
    loading: Floats,
    tolerances: Floats,
    *,
    guards: Sequence[Floats] = (),
    bound: float | None = None,
) -> Projection:
    """Minimise ‖w‖² over w = Xu, at the smallest of the falling `tolerances` that can be met.

    The constraints are ‖X'w/n − g‖∞ ≤ λ‖g‖ and |g'X'w/n − ‖g‖²| ≤ λ‖g‖².
    `bound` (μ) adds ‖w‖∞ ≤ μ‖g‖, and `guards` are as in `projection_direction`.
    """
    import cvxpy as cp

    n, p = columns.shape
    length = float(np.linalg.norm(loading))
    if length == 0:
        return Projection(np.zeros(n), float(tolerances[-1]))
    unit = loading / length

    # An orthonormal basis of the columns' span has at most n unknowns where u has p, and gives
    # the objective a single minimiser.
    rows = columns.take(np.arange(p))
    lengths = np.where(columns.norms > 0, columns.norms, 1.0)
    _, singular, basis = np.linalg.svd(rows / lengths[:, None], full_matrices=False)
    basis = basis[singular > 1e-9 * singular[0]].T * np.sqrt(n)
    images = rows @ basis / n
    coordinates = cp.Variable(basis.shape[1])
    units = np.array([unit, *guards])
    gaps = np.vstack((units @ images, images)) @ coordinates - np.concatenate((units @ unit, unit))
    fixed: list[Any] = []
    if bound is not None:
        fixed += [basis @ coordinates <= bound, basis @ coordinates >= -bound]

    least = cp.Variable()
    smallest: Any = cp.Problem(cp.Minimize(least), [gaps <= least, gaps >= -least, *fixed])
    if _solve(smallest):
        for tolerance in tolerances[tolerances >= smallest.value - 1e-8][::-1]:
            limits = [gaps <= tolerance, gaps >= -tolerance, *fixed]
            if _solve(cp.Problem(cp.Minimize(cp.sum_squares(coordinates)), limits)):
                weights = length * (basis @ coordinates.value)
                remainder = loading - rows @ weights / n
                if np.abs(remainder).max() > length * (tolerance + 1e-6):
                    raise SolverError("cvxpy's direction does not meet its constraints.")
                return Projection(weights, float(tolerance))
    return Projection(np.zeros(n), 1.0)


def _solve(problem: Any) -> bool:
    """Solve, and say whether there is a solution."""
    import cvxpy as cp

    try:
        with warnings.catch_warnings():
            # "Inaccurate" is short of the strict tolerances below; the answer is checked anyway.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    except cp.SolverError as error:
        raise SolverError(
            "cvxpy failed on the direction's programme. Leave out solver= and mu= to use the "
            "default solver."
        ) from error
    if problem.status == cp.USER_LIMIT:
        raise SolverError(
            "cvxpy ran out of iterations on the direction's programme. Leave out solver= and mu= "
            "to use the default solver."
        )
    return bool(problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE))


def ridge_programme(
    columns: Columns,
    loading: Floats,
    penalty: float,
    exact: Floats,
    bound: float | None = None,
    centre: Floats | None = None,
) -> Floats:
    """Minimise ρ‖u‖² + ‖g − X'u‖², with no remainder along the rows of `exact`, and |u| ≤ `bound`.

    With a `centre`, it is the distance from that, in the same norm, that is least.
    """
    import cvxpy as cp

    left, singular, basis = np.linalg.svd(columns.take(np.arange(len(loading))), False)
    real = singular > 1e-9 * singular[0]
    images, basis = left[:, real] * singular[real], basis[real]
    curvature = singular[real] ** 2 + penalty
    slope = loading @ images if centre is None else curvature * (basis @ centre)
    # In these units the objective's curvature is 1 along every axis.
    unknowns, units = cp.Variable(len(basis)), 1 / np.sqrt(curvature)
    limits: list[Any] = [] if bound is None else [cp.abs(basis.T * units / bound @ unknowns) <= 1]
    limits += [(row @ images * units) @ unknowns == row @ loading for row in exact if row.any()]
    if not _solve(cp.Problem(cp.Minimize(cp.sum_squares(unknowns - slope * units)), limits)):
        raise SolverError(
            "No direction keeps this block apart from the others. Give a larger mu=, if any."
        )
    return (unknowns.value * units) @ basis
