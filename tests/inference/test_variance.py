"""A variance keeps its named parts."""

import numpy as np
import pytest
import statsmodels.api as sm

import medformula as mf
from medformula.inference import batched
from tests import plain


@pytest.mark.parametrize("is_batched", [True, False])
def test_with_one_mediator_they_are_the_two_terms_of_sobels(monkeypatch, is_batched):
    if not is_batched:
        monkeypatch.setattr(batched, "applies", lambda *given: False)
    A, C, M, Y = plain.draw(0, p=3)
    parts = mf.Model.from_arrays(A, M[:, 0], Y, C).fit()._analysis.estimate.variance.parts
    first = sm.OLS(M[:, 0], sm.add_constant(np.c_[A, C])).fit()
    second = sm.OLS(Y, sm.add_constant(np.c_[M[:, 0], A, C])).fit()
    assert parts.keys() == {"outcome", "mediators"}
    assert parts["outcome"][0, 0] == pytest.approx((first.params[1] * second.bse[1]) ** 2)
    assert parts["mediators"][0, 0] == pytest.approx((second.params[1] * first.bse[1]) ** 2)


LASSO = {"outcome", "mediators", "bias", "ridge"}


@pytest.mark.parametrize(
    ("family", "options", "names"),
    [
        (None, {}, LASSO),
        (None, {"latent": 1, "cov_type": "HC1"}, LASSO | {"factors"}),
        ("binomial", {}, LASSO | {"scale"}),
    ],
)
def test_they_add_up_alone_and_pooled(family, options, names):
    A, C, M, Y = plain.draw(1, n=100, p=150)
    noises = np.random.default_rng(0).normal(0, 0.1, (2, *M.shape))
    outcome = Y + 3 * np.random.default_rng(1).logistic(size=100) > np.median(Y) if family else Y
    fits = [
        mf.Model.from_arrays(A, M + e, outcome, C, family=family).fit(**options) for e in noises
    ]
    for result, own in ((fits[0], names), (mf.pool(fits), names | {"imputation"})):
        variance = result._analysis.estimate.variance
        assert variance.parts.keys() == own
        np.testing.assert_allclose(variance.total, result.cov_params(), atol=1e-14)


def test_the_ridge_is_what_tau_adds():
    A, C, M, Y = plain.draw(1, n=100, p=150)
    without, usual = (mf.Model.from_arrays(A, M, Y, C).fit(tau=tau) for tau in (0, 1))
    added = usual.bse.iloc[0] ** 2 - without.bse.iloc[0] ** 2
    assert usual._analysis.estimate.variance.parts["ridge"][0, 0] == pytest.approx(added)
