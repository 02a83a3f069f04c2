import cvxpy as cp
import numpy as np
import pytest

from medformula.solvers import DenseColumns, SolverError, lasso, projection_direction
from medformula.solvers.programme import programme_direction

TOLERANCES = 0.93 * 0.8 ** np.arange(14)


def by_cvxpy(matrix, loading, bound=None):
    """The smallest feasible tolerance and its direction, from the primal written plainly."""
    n, length = len(matrix), np.linalg.norm(loading)
    unit, weights = loading / length, cp.Variable(n)
    gap = matrix.T @ weights / n - unit
    worst = cp.maximum(cp.norm_inf(gap), cp.abs(unit @ gap))
    limits = [] if bound is None else [cp.norm_inf(weights) <= bound]
    least = cp.Problem(cp.Minimize(worst), limits).solve(solver=cp.CLARABEL)
    tolerance = TOLERANCES[least < TOLERANCES][-1]
    cp.Problem(cp.Minimize(cp.sum_squares(weights) / n), [worst <= tolerance, *limits]).solve(
        solver=cp.CLARABEL, tol_gap_abs=1e-13, tol_gap_rel=1e-13, tol_feas=1e-13
    )
    return tolerance, length * weights.value


def assert_matches_cvxpy(matrix, loading, solve=projection_direction):
    direction = solve(DenseColumns(matrix), loading, TOLERANCES)
    tolerance, weights = by_cvxpy(matrix, loading)
    assert direction.tolerance == tolerance
    assert np.linalg.norm(direction.weights - weights) <= 1e-6 * np.linalg.norm(weights)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("n", "p"), [(50, 12), (40, 60), (30, 300)])
@pytest.mark.parametrize("kind", ["in the row space", "with a spike"])
def test_matches_cvxpy(draw, request, n, p, kind):
    rng = np.random.default_rng(n * p)
    matrix = draw(rng, n, p)
    loading = matrix.T @ rng.normal(size=n) / n
    if kind == "with a spike":
        loading[0] += 0.5 * np.linalg.norm(loading)
    if "near_copies" in request.node.name and kind == "with a spike":
        # Telling near-copies apart is beyond cvxpy's precision, so only feasibility is compared.
        direction = projection_direction(DenseColumns(matrix), loading, TOLERANCES)
        gap = np.abs(matrix.T @ direction.weights / n - loading).max()
        assert gap <= (direction.tolerance + 1e-6) * np.linalg.norm(loading)
    else:
        assert_matches_cvxpy(matrix, loading)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("solve", [projection_direction, programme_direction])
def test_gastrectomy(metabolites, solve):
    matrix, _, exposure = metabolites
    design = np.c_[np.ones(len(matrix)), exposure]
    slopes = np.linalg.lstsq(design, matrix)[0]
    residual = matrix - design @ slopes
    scale = residual.std(axis=0)
    assert_matches_cvxpy(residual / scale, slopes[1] / scale, solve)


def test_the_working_set_changes_nothing(draw, monkeypatch):
    rng = np.random.default_rng(3)
    matrix = draw(rng, 40, 3000)
    columns, loading = DenseColumns(matrix), matrix.T @ rng.normal(size=40) / 40
    loading[:3] *= 30
    tolerances = 0.9 ** np.arange(1, 36)
    working = projection_direction(columns, loading, tolerances)
    monkeypatch.setattr(lasso, "_spare_columns", lambda n, p: p)
    whole = projection_direction(columns, loading, tolerances)
    assert working.tolerance == whole.tolerance
    assert np.linalg.norm(working.weights - whole.weights) <= 1e-6 * np.linalg.norm(whole.weights)


def test_no_tolerance_gives_least_squares():
    rng = np.random.default_rng(4)
    matrix, loading = rng.normal(size=(30, 5)), rng.normal(size=5)
    direction = projection_direction(DenseColumns(matrix), loading, np.array([0.5, 0.0]))
    expected = matrix @ np.linalg.solve(matrix.T @ matrix / 30, loading)
    np.testing.assert_allclose(direction.weights, expected, atol=1e-10)


@pytest.mark.parametrize("solve", [projection_direction, programme_direction])
@pytest.mark.parametrize("loading", [[0.0, 0.0], [1.0, -1.0]], ids=["zero", "in the null space"])
def test_a_loading_that_cannot_be_corrected_gives_no_direction(solve, loading):
    column = np.random.default_rng(5).normal(size=20)
    direction = solve(DenseColumns(np.c_[column, column]), np.array(loading), TOLERANCES)
    np.testing.assert_array_equal(direction.weights, 0)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_third_constraint_binds():
    rng = np.random.default_rng(6)
    matrix, loading = rng.standard_t(3, size=(30, 60)), rng.normal(size=60)
    free = projection_direction(DenseColumns(matrix), loading, TOLERANCES)
    bound = 0.5 * np.abs(free.weights).max() / np.linalg.norm(loading)
    bounded = programme_direction(DenseColumns(matrix), loading, TOLERANCES, bound=bound)
    tolerance, weights = by_cvxpy(matrix, loading, bound)
    assert bounded.tolerance == tolerance
    assert np.linalg.norm(bounded.weights - weights) <= 1e-6 * np.linalg.norm(weights)


def test_running_out_of_iterations_is_an_error_and_not_infeasibility(monkeypatch):
    solve = cp.Problem.solve
    monkeypatch.setattr(cp.Problem, "solve", lambda self, **given: solve(self, max_iter=1, **given))
    columns = DenseColumns(np.random.default_rng(0).normal(size=(20, 30)))
    with pytest.raises(SolverError, match="iterations"):
        programme_direction(columns, np.ones(30), np.array([0.5, 0.2]))
