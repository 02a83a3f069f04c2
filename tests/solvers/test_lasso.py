import cvxpy as cp
import numpy as np
import pytest
from scipy.stats import norm
from sklearn.linear_model import Lasso

from medformula.solvers import (
    DenseColumns,
    SolverError,
    homotopy,
    nodewise,
    quantile_penalty,
    scaled_lasso,
)


def assert_matches_scikit_learn(matrix, response, multiple):
    fit = scaled_lasso(DenseColumns(matrix), response, multiple)
    penalty = multiple * np.sqrt(np.mean(fit.residual**2))
    reference = Lasso(penalty, fit_intercept=False, tol=1e-13, max_iter=10**6).fit(matrix, response)
    # Fitted values and the l1 norm are unique even where the coefficients are not.
    np.testing.assert_allclose(matrix @ fit.coefficients, reference.predict(matrix), atol=1e-6)
    np.testing.assert_allclose(fit.residual, response - reference.predict(matrix), atol=1e-6)
    assert np.abs(fit.coefficients).sum() == pytest.approx(np.abs(reference.coef_).sum(), abs=1e-6)
    return fit, reference


def assert_matches_cvxpy(matrix, response, multiple):
    fit = scaled_lasso(DenseColumns(matrix), response, multiple)
    theta = cp.Variable(matrix.shape[1])
    loss = cp.sum_squares(response - matrix @ theta) / (2 * len(response))
    cp.Problem(cp.Minimize(loss + fit.penalty * cp.norm1(theta))).solve(
        solver=cp.CLARABEL, tol_gap_abs=1e-13, tol_gap_rel=1e-13, tol_feas=1e-13
    )
    np.testing.assert_allclose(matrix @ fit.coefficients, matrix @ theta.value, atol=1e-6)
    return fit, theta


@pytest.mark.parametrize(("n", "p"), [(60, 12), (50, 90), (40, 600)])
def test_fixed_point_matches_scikit_learn(draw, request, n, p):
    rng = np.random.default_rng(n + p)
    matrix = draw(rng, n, p)
    response = matrix[:, :4] @ [2.0, -1.0, 1.0, 0.5] + rng.normal(size=n)
    # Coordinate descent does not converge between near-copies; an interior-point method does.
    check = (
        assert_matches_cvxpy if "near_copies" in request.node.name else assert_matches_scikit_learn
    )
    fit, _ = check(matrix, response - response.mean(), quantile_penalty(n, p))
    assert fit.rank > 0


def test_coefficients_match_where_they_are_unique():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(80, 2000)) * rng.uniform(0.5, 2, 2000)
    response = matrix[:, :8].sum(axis=1) + rng.normal(size=80)
    fit, reference = assert_matches_scikit_learn(matrix, response, 1.3 * quantile_penalty(80, 2000))
    np.testing.assert_allclose(fit.coefficients, reference.coef_, atol=1e-8)


@pytest.mark.parametrize("share", [1.0, 0.6])
def test_gastrectomy(metabolites, share):
    matrix, response, _ = metabolites
    assert_matches_scikit_learn(matrix, response, share * quantile_penalty(*matrix.shape))


def test_copies_share_a_coefficient():
    rng = np.random.default_rng(1)
    matrix = rng.normal(size=(50, 10))
    response = 3 * matrix[:, 0] + rng.normal(size=50)
    alone = scaled_lasso(DenseColumns(matrix), response, 0.2)
    copied = scaled_lasso(DenseColumns(np.c_[matrix, -matrix[:, 0]]), response, 0.2)
    np.testing.assert_allclose(
        copied.coefficients[[0, 10]], alone.coefficients[0] * np.r_[0.5, -0.5]
    )
    assert copied.rank == alone.rank


def test_a_response_orthogonal_to_every_column_selects_nothing():
    fit = scaled_lasso(DenseColumns(np.eye(4)[:, :2]), np.array([0, 0, 1.0, -1.0]), 0.3)
    assert fit.rank == 0
    np.testing.assert_array_equal(fit.residual, [0, 0, 1, -1])


@pytest.mark.parametrize("p", [*range(2, 12), 300, 4486, 450_000])
def test_quantile_penalty_solves_its_equation(p):
    level = quantile_penalty(2, p)
    assert level == pytest.approx(norm.isf((level**4 + 2 * level**2) / p), abs=0.01)


def test_a_wrong_answer_is_refused(monkeypatch):
    follow = homotopy.follow

    def slightly_off(*arguments):
        *rest, weights = follow(*arguments)
        return *rest, weights * 1.0001

    monkeypatch.setattr(homotopy, "follow", slightly_off)
    rng = np.random.default_rng(2)
    matrix = rng.normal(size=(30, 20))
    with pytest.raises(SolverError, match="optimality"):
        scaled_lasso(DenseColumns(matrix), 3 * matrix[:, 0] + rng.normal(size=30), 0.3)


@pytest.mark.parametrize(("n", "held"), [(80, 0), (80, 10**6), (400, 0)])
def test_each_column_on_the_others_matches_scikit_learn(monkeypatch, n, held):
    monkeypatch.setattr(nodewise, "_HELD", held)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 300)) + rng.normal(size=(n, 4)) @ rng.normal(size=(4, 300))
    X[:, 1], X[:, 2] = X[:, 7], 0.0
    wanted = np.array([0, 1, 2, 150])
    for k, found in zip(
        wanted, nodewise.Nodewise(DenseColumns(X), 0.2).residuals(wanted), strict=True
    ):
        others, size = np.delete(X, k, axis=1), np.sqrt(np.mean(X[:, k] ** 2)) or 1.0
        fit = Lasso(0.2 * size, fit_intercept=False, tol=1e-12, max_iter=10**5).fit(others, X[:, k])
        np.testing.assert_allclose(found, X[:, k] - fit.predict(others), atol=1e-5)
