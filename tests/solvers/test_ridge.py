import numpy as np
import pytest
from sklearn.linear_model import Ridge as Theirs

from medformula.solvers import DenseColumns
from medformula.solvers.programme import ridge_programme
from medformula.solvers.ridge import Ridge


@pytest.mark.parametrize("p", [8, 70])
def test_it_is_a_ridge_regression_of_the_loading_on_the_rows(p):
    rng = np.random.default_rng(p)
    matrix, loading = rng.normal(size=(30, p)), rng.normal(size=p)
    ridge = Ridge(DenseColumns(matrix), 5.0, needs_leverage=True)
    theirs = Theirs(5.0, fit_intercept=False)
    np.testing.assert_allclose(ridge.solve(matrix @ loading), theirs.fit(matrix.T, loading).coef_)
    hat = theirs.fit(matrix, np.eye(30)).predict(matrix)
    np.testing.assert_allclose(ridge.leverage(), hat.diagonal())


def test_the_programme_keeps_its_bound_and_its_constraints():
    rng = np.random.default_rng(0)
    matrix, loadings = rng.normal(size=(30, 70)), rng.normal(size=(2, 70))
    free = ridge_programme(DenseColumns(matrix), loadings[0], 5.0, loadings)
    bound = 0.8 * np.abs(free).max()
    found = ridge_programme(DenseColumns(matrix), loadings[0], 5.0, loadings, bound)
    assert np.abs(found).max() == pytest.approx(bound)
    np.testing.assert_allclose(loadings @ (loadings[0] - found @ matrix), 0, atol=1e-7)
