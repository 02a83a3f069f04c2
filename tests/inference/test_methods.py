import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from sklearn.linear_model import Lasso, LassoCV, Ridge
from sklearn.tree import DecisionTreeRegressor

import medformula as mf
from medformula.inference import prepare
from medformula.solvers import ridge
from tests import plain

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def model(A, C, M, Y):
    return mf.Model.from_arrays(exposure=A, mediators=M, outcome=Y, covariates=C)


def block(result, effect):
    return result.cov_params().loc[effect, effect].to_numpy()


@pytest.mark.parametrize("balance", [True, False])
@pytest.mark.parametrize(("p", "q", "tau"), [(50, 1, 1.0), (90, 3, 0.0), (400, 2, 0.5)])
def test_debiased_matches_the_plain_recipe(p, q, tau, balance):
    arrays = plain.draw(p, p=p, q=q)
    result = model(*arrays).fit(tau=tau, balance=balance)
    indirect, variance, direct_variance = plain.debiased(*arrays, balance=balance, tau=tau)
    assert result.method == "debiased"
    assert bool(result.balanced_mediators) == balance
    np.testing.assert_allclose(result.params["indirect"], indirect, atol=1e-6)
    np.testing.assert_allclose(block(result, "indirect"), variance, atol=1e-6)
    np.testing.assert_allclose(block(result, "direct"), direct_variance, atol=1e-6)


def test_robust_errors_match_the_plain_recipe():
    A, C, M, Y = plain.draw(19)
    Y = Y + 2 * A[:, 0] * np.random.default_rng(19).normal(size=len(Y))
    result, (_, *variances) = (
        model(A, C, M, Y).fit(cov_type="HC1"),
        plain.debiased(A, C, M, Y, robust=True),
    )
    np.testing.assert_allclose(result.bse[:2] ** 2, np.ravel(variances), atol=1e-6)


def test_a_block_matches_the_plain_recipe():
    A, C, M, Y = plain.draw(20)
    data = pd.DataFrame({"a": A[:, 0], "c": C[:, 0], "d": C[:, 1], "y": Y})
    lines = "P ~ a + c + d; Q ~ a + c + d; y ~ a + P + Q + covariates"
    row = (
        mf.Model(lines, data=data, groups={"P": M[:, :30], "Q": M[:, 30:]}).fit().by_block().iloc[0]
    )
    indirect, variance, _ = plain.debiased(A, C, M, Y, block=np.arange(90) < 30)
    assert (row["estimate"], row["std_error"] ** 2) == pytest.approx(
        (indirect.item(), variance.item())
    )


def test_a_logistic_fit_matches_the_plain_recipe():
    A, C, M, Y = plain.draw(21, n=200, p=120)
    ill = 1.0 * (Y + 2 * np.random.default_rng(21).logistic(size=200) > np.median(Y))
    result = mf.Model.from_arrays(A, M, ill, C, family="binomial").fit()
    effects, variances = plain.logistic(A, C, M, ill)
    np.testing.assert_allclose([result.params[:2], result.bse[:2] ** 2], [effects, variances], 1e-4)


def test_the_reference_value_of_the_example():
    lines = "M = starts_with('cg'); M ~ smoking + age + sex; fev1 ~ smoking + M + covariates"
    result = mf.Model(lines, data=mf.example_data()).fit()
    assert (result.params.iloc[0], result.bse.iloc[0]) == pytest.approx((-0.3291, 0.0672), abs=5e-5)


@pytest.mark.parametrize("p", [50, 200])
@pytest.mark.parametrize("family", [None, "binomial"])
def test_conjugate_gradients_give_the_same_fit(monkeypatch, p, family):
    A, C, M, Y = plain.draw(22, p=p, q=2)
    fitted = mf.Model.from_arrays(A, M, np.median(Y) < Y if family else Y, C, family=family)
    expected = fitted.fit().tidy()
    monkeypatch.setattr(ridge, "_MOST_ROWS", 0)
    monkeypatch.setattr(ridge, "_MOST_CELLS", 0)
    pd.testing.assert_frame_equal(fitted.fit().tidy(), expected, rtol=1e-6)


@pytest.mark.parametrize(("q", "tau"), [(1, 1.0), (3, 0.0)])
def test_published_matches_the_plain_recipe(q, tau):
    arrays = plain.draw(1, p=60, q=q)
    result = model(*arrays).fit("published", tau=tau)
    indirect, variance = plain.published(*arrays, tau=tau)
    np.testing.assert_allclose(result.params["indirect"], indirect, atol=1e-6)
    np.testing.assert_allclose(block(result, "indirect"), variance, atol=1e-6)


def test_published_warns_with_more_mediators_than_rows():
    with pytest.warns(UserWarning, match="not reliable"):
        result = model(*plain.draw(2, p=200)).fit("published")
    assert "not reliable" in result.summary().as_text()


def test_sparse_is_the_direction_on_the_support():
    A, C, M, Y = plain.draw(3)
    result = model(A, C, M, Y).fit("sparse", tau=0)
    table, H = result.mediators(), np.c_[A, C, np.ones(len(A))]
    E, y = (each - H @ np.linalg.lstsq(H, each)[0] for each in (M, Y))
    support, scale = table["selected"].to_numpy(), E.std(axis=0)
    loading = (table["beta"].to_numpy() / scale)[support]
    w = plain.direction(
        (E / scale)[:, support], loading, np.arange(-10, 3.1, 0.25), **plain.PRECISE
    )
    expected = table["contribution"].sum() + w @ (y - E @ table["theta"].to_numpy()) / len(y)
    assert result.params.iloc[0] == pytest.approx(expected, abs=1e-6)
    assert "valid only if" in result.notes[0]


@pytest.mark.parametrize("test", ["bonferroni", "chi2"])
@pytest.mark.parametrize("tau", [0, 1])
def test_sparse_with_an_empty_support(tau, test):
    A, C, M, _ = plain.draw(4, p=20)
    noise = np.random.default_rng(4).normal(size=len(A))
    known = np.c_[A, C, M, np.ones(len(A))]
    unrelated = noise - known @ np.linalg.lstsq(known, noise)[0] + A[:, 0]
    result = model(A, C, M, unrelated).fit("sparse", test, tau)
    assert (result.params.iloc[0], result.pvalues.iloc[0], result.test.pvalue) == (0, 1, 1)


@pytest.mark.parametrize(("p", "q"), [(1, 1), (8, 2), (30, 1)])
def test_ols_matches_statsmodels(p, q):
    A, C, M, Y = plain.draw(5, p=p, q=q)
    result = model(A, C, M, Y).fit()
    assert result.method == "ols"
    full = sm.OLS(Y, sm.add_constant(np.c_[A, C, M], prepend=False)).fit()
    short = sm.OLS(Y, sm.add_constant(np.c_[A, C], prepend=False)).fit()
    for effect, reference in (("direct", full), ("total", short)):
        np.testing.assert_allclose(result.params[effect], reference.params[:q])
        np.testing.assert_allclose(block(result, effect), reference.cov_params()[:q, :q])
        np.testing.assert_allclose(result.pvalues[effect], reference.pvalues[:q])
        np.testing.assert_allclose(result.conf_int(0.1).loc[effect], reference.conf_int(0.1)[:q])
    table = result.mediators()
    np.testing.assert_allclose(table["theta"][:p], full.params[q + 2 : -1])
    first = sm.OLS(M[:, 0], short.model.exog).fit()
    np.testing.assert_allclose(table["beta"][::p], first.params[:q])
    np.testing.assert_allclose(table["beta_p_value"][::p], first.pvalues[:q])


def test_the_automatic_choice():
    A, C, M, Y = plain.draw(6, p=34)  # 66 residual degrees of freedom
    assert model(A, C, M[:, :33], Y).fit().method == "ols"
    assert model(A, C, M, Y).fit().method == "debiased"
    collinear = model(A, C, np.c_[M[:, :4], M[:, 0] - M[:, 1]], Y)
    assert collinear.fit().method == "debiased"
    assert "collinear" in collinear.fit().notes[0]
    with pytest.raises(mf.DataError, match="collinear"):
        collinear.fit("ols")
    asked = model(A, C, M[:, :4], Y).fit(tau=2)
    assert asked.method == "debiased"
    assert "tau=" in asked.notes[0]


def test_debiased_with_one_mediator_is_nearly_the_product_of_coefficients():
    one = model(*plain.draw(7, p=1))
    for balance in (True, False):  # the ridge leaves 1/3n of the lasso's shrinkage
        found = one.fit("debiased", balance=balance).params
        np.testing.assert_allclose(found, one.fit().params, atol=0.005 * one.fit().bse.iloc[0])


def test_joint_tests():
    three = model(*plain.draw(8, q=3))
    result = three.fit()
    estimates, variance = result.params["indirect"].to_numpy(), block(result, "indirect")
    largest = np.abs(estimates / np.sqrt(np.diag(variance))).max()
    assert result.test.statistic == pytest.approx(largest)
    assert result.test.pvalue == pytest.approx(min(1, 6 * stats.norm.sf(largest)))
    wald = estimates @ np.linalg.solve(variance, estimates)
    assert three.fit(test="chi2").test.statistic == pytest.approx(wald)
    assert three.fit(test="chi2").test.pvalue == pytest.approx(stats.chi2.sf(wald, 3))


@pytest.mark.parametrize("method", ["debiased", "published", "sparse"])
def test_cvxpy_gives_the_same_fit(method):
    fitted = model(*plain.draw(9, p=60, q=2))
    np.testing.assert_allclose(
        fitted.fit(method, solver="cvxpy").tidy().iloc[:, 2:],
        fitted.fit(method).tidy().iloc[:, 2:],
        atol=1e-6,
    )


def test_mu_spreads_the_weight():
    A, C, M, Y = plain.draw(10)
    M[:, 10] = np.eye(70)[0] + A[:, 0]  # one row has all its noise
    fitted = model(A, C, M, Y)
    free, bounded = fitted.fit(balance=False), fitted.fit(balance=False, mu=1.5)
    assert bounded.diagnostics["largest_share"] < free.diagnostics["largest_share"] / 2
    np.testing.assert_allclose(fitted.fit(mu=1e3).params, fitted.fit().params, atol=1e-6)
    assert "larger mu=" in fitted.fit(mu=1e-3).notes[0]


def test_a_pilot_takes_the_place_of_the_scaled_lasso():
    A, C, M, Y = plain.draw(11)
    fitted = model(A, C, M, Y)
    usual = fitted.fit(balance=False)
    penalty = plain.quantile_penalty(*M.shape) * usual._analysis.estimate.residual.std()
    same = fitted.fit(balance=False, pilot=Lasso(penalty, tol=1e-12))
    np.testing.assert_allclose(same.tidy().iloc[:, 2:], usual.tidy().iloc[:, 2:], atol=1e-6)
    assert fitted.fit(pilot=Ridge(50.0)).mediators()["selected"].all()
    given = LassoCV(cv=3)
    assert "LassoCV" in fitted.fit(pilot=given).summary().as_text()
    assert not hasattr(given, "coef_")
    with pytest.raises(mf.MedformulaError, match="linear regressor"):
        fitted.fit(pilot=DecisionTreeRegressor())


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_matrix_too_large_to_hold_twice_gives_the_same_fit(monkeypatch, dtype):
    A, C, M, Y = plain.draw(12, p=2500, q=2)
    M = (M + 50).astype(dtype)
    M[:, 7] = 3.3
    held = model(A, C, M.astype(np.float64), Y).fit()
    monkeypatch.setattr(prepare, "_HELD", 0)
    implicit = model(A, C, M, Y).fit()
    assert implicit.n_mediators == 2499
    np.testing.assert_allclose(implicit.tidy().iloc[:, 2:], held.tidy().iloc[:, 2:], atol=1e-6)


@pytest.mark.parametrize("p", [5, 90])
def test_an_outcome_computed_from_the_mediators_is_refused(p):
    A, C, M, _ = plain.draw(13, p=p)
    with pytest.raises(mf.DataError, match="reproduce the outcome exactly"):
        model(A, C, M, M[:, 3] + M[:, 4]).fit()


def test_constant_and_explained_mediators_are_left_out():
    A, C, M, Y = plain.draw(14)
    extra = np.c_[np.full(len(A), 0.1), 2 * A[:, 0] - C[:, 1] + 7, np.zeros(len(A))]
    result = model(A, C, np.c_[extra, M], Y).fit()
    np.testing.assert_allclose(result.params, model(A, C, M, Y).fit().params)
    assert result.n_mediators == 90
    assert "Left out 3 mediators" in result.notes[0]
    with pytest.raises(mf.DataError, match="Every mediator is constant"):
        model(A, C, extra, Y).fit()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "lasso"}, "method must be"),
        ({"test": "wald"}, "test must be"),
        ({"tau": -1}, "tau must be"),
        ({"tau": float("nan")}, "tau must be"),
        ({"mu": 0}, "mu must be"),
        ({"mu": 2, "solver": "homotopy"}, "Only cvxpy"),
        ({"method": "ols"}, "more rows than coefficients"),
        ({"method": "ols", "tau": 2}, "cannot use tau="),
        ({"method": "ols", "pilot": LassoCV()}, "cannot use pilot="),
        ({"method": "sparse", "balance": False}, "belongs to"),
        ({"pilot": LassoCV}, "such as LassoCV"),
        ({"cov_type": "HC3"}, "cov_type must be"),
        ({"cov_type": "cluster"}, "needs the clusters"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(mf.MedformulaError, match=message):
        model(*plain.draw(15)).fit(**options)


def test_a_paired_design_does_not_make_the_lasso_fit_noise():
    rng, pairs = np.random.default_rng(16), np.eye(50)[np.arange(100) // 2, 1:]
    for _ in range(10):
        result = model(
            np.arange(100) % 2, pairs, rng.normal(size=(100, 1000)), rng.normal(size=100)
        )
        assert result.fit(balance=False).diagnostics["s_M"] < 15


def test_mediators_that_reproduce_the_exposure_get_a_warning():
    A, C, M, Y = plain.draw(17, p=4)
    assert "unreliable" in model(A, C, np.c_[M, M[:, 0] + 5 * A[:, 0]], Y).fit().notes[0]
    assert not any("unreliable" in note for note in model(A, C, np.c_[M, M[:, 0]], Y).fit().notes)


def test_a_small_sample_gets_a_warning():
    assert "Only 20 degrees of freedom" in model(*plain.draw(18, n=24, p=30)).fit().notes[0]


def test_a_crowded_lasso_gets_a_warning():
    data, _ = mf.simulate(50, covariance="cs", theta="decaying")
    result = mf.Model("M = starts_with('M'); M ~ A; Y ~ A + M", data=data).fit()
    assert "may have fitted some noise" in result.notes[0]
