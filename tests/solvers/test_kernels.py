import numpy as np
import pytest

from medformula.solvers import homotopy, passes, updates


def test_each_helper_is_compiled_once_at_most():
    assert homotopy.kernel.signatures
    assert all(len(getattr(each, "signatures", ())) <= 1 for each in vars(updates).values())


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("mean", [0, 1e5])
@pytest.mark.parametrize("is_kept", [False, True])
def test_project_matches_least_squares(dtype, mean, is_kept):
    rng = np.random.default_rng(0)
    matrix = (mean + rng.normal(size=(7, 30))).astype(dtype)
    vectors = np.linalg.qr(np.c_[np.ones(30), rng.normal(size=(30, 3))])[0].T.copy()
    products, squares, out = np.empty((7, 4)), np.empty(7), np.empty((7, 30) if is_kept else (0, 0))
    passes.project(matrix, vectors, products, squares, out)
    rest = matrix - matrix @ vectors[:3].T @ vectors[:3]
    np.testing.assert_allclose(products, matrix @ vectors.T, atol=1e-8)
    np.testing.assert_allclose(squares, (rest**2).sum(axis=1))
    if is_kept:
        np.testing.assert_allclose(out, rest / rest.std(axis=1, keepdims=True), atol=1e-8)
