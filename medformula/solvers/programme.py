"""The direction's programme as the paper states it, third constraint included, through cvxpy."""

import warnings
from typing import Any

import numpy as np

from medformula._types import Floats
from medformula.solvers.columns import Columns
from medformula.solvers.direction import Direction
from medformula.solvers.path import SolverError


def programme_direction(
    columns: Columns, loading: Floats, tolerances: Floats, bound: float | None = None
) -> Direction:
    """The same direction as `projection_direction`; with `bound` (μ), also ‖w‖∞ ≤ μ‖g‖."""
    import cvxpy as cp

    n, p = columns.shape
    length = float(np.linalg.norm(loading))
    if length == 0:
        return Direction(np.zeros(n), loading, float(tolerances[-1]))
    unit = loading / length

    # w = Xu ranges over the columns' span. An orthonormal basis of it has at most n unknowns
    # where u has p, and gives the objective a single minimiser.
    rows = columns.take(np.arange(p))
    lengths = np.where(columns.norms > 0, columns.norms, 1.0)
    _, singular, basis = np.linalg.svd(rows / lengths[:, None], full_matrices=False)
    basis = basis[singular > 1e-9 * singular[0]].T * np.sqrt(n)
    images = rows @ basis / n
    coordinates = cp.Variable(basis.shape[1])

    def constraints(tolerance: Any) -> list[Any]:
        gaps = np.vstack((unit @ images, images)) @ coordinates - np.concatenate(([1.0], unit))
        limits = [gaps <= tolerance, gaps >= -tolerance]
        if bound is not None:
            limits += [basis @ coordinates <= bound, basis @ coordinates >= -bound]
        return limits

    least = cp.Variable()
    if not _solve(cp.Problem(cp.Minimize(least), constraints(least))):
        raise SolverError("cvxpy could not find the smallest feasible λ for the direction.")
    for tolerance in tolerances[(tolerances >= least.value - 1e-8) & (tolerances < 1)][::-1]:
        if _solve(cp.Problem(cp.Minimize(cp.sum_squares(coordinates)), constraints(tolerance))):
            weights = length * (basis @ coordinates.value)
            remainder = loading - rows @ weights / n
            if np.abs(remainder).max() > length * (tolerance + 1e-6):
                raise SolverError("cvxpy's direction does not meet its constraints.")
            return Direction(weights, remainder, float(tolerance))
    return Direction(np.zeros(n), loading, 1.0)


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
    return bool(problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE))
