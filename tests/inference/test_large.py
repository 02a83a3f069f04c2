"""Matrices too large to be held in standardised form take other routes to the same numbers."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import medformula as mf
from medformula.analysis.fitted import Analysis
from medformula.analysis.request import Request
from medformula.inference import batched, prepare
from medformula.inference.variance import leverage
from medformula.simulation import calibration
from medformula.solvers import columns, factor
from tests import plain


@pytest.fixture
def unheld(monkeypatch):
    def switch():
        monkeypatch.setattr(batched, "applies", lambda *given: False)
        monkeypatch.setattr(prepare, "_HELD", 0)
        monkeypatch.setattr(columns, "_WORTH_COMPILING", 0)
        for module in (factor, leverage):
            monkeypatch.setattr(module, "_ROWS_AT_ONCE", 17)

    return switch


@pytest.mark.parametrize("p", [12, 90])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("size", [None, 1, 3, 20])
def test_the_numbers_are_the_same(unheld, p, dtype, size):
    A, C, M, Y = plain.draw(1, p=p)
    M[:, 3] = 7.0
    model = mf.Model.from_arrays(A, (M + 50).astype(dtype), Y, C)
    options = {} if size is None else {"cluster": np.arange(len(Y)) // size}

    def numbers():
        result = model.fit(**options)
        return np.r_[result.params, result.bse, result.mediators(test=True)["theta_std_error"]]

    expected = numbers()
    unheld()
    np.testing.assert_allclose(numbers(), expected, rtol=1e-6, atol=1e-6)  # XX' is then float32


def test_robust_errors_of_single_mediators_are_the_larger_of_two(unheld):
    unheld()
    A, C, M, Y = plain.draw(2, p=12)
    table = mf.Model.from_arrays(A, M, Y, C).fit(cov_type="HC1").mediators(test=True)
    fit = sm.OLS(Y, sm.add_constant(np.c_[M, A, C], prepend=False)).fit()
    np.testing.assert_allclose(table["theta_std_error"], np.maximum(fit.bse, fit.HC1_se)[:12])


@pytest.mark.parametrize(
    "kind", ["plain", "robust", "pairs", "large clusters", "weights", "other covariates"]
)
def test_calibration_without_forming_the_mediators(monkeypatch, kind):
    A, C, M, Y = plain.draw(3, p=12)
    rows = np.arange(len(Y))
    data = pd.DataFrame({"a": A[:, 0], "c": C[:, 0], "d": C[:, 1], "y": Y})
    result = mf.Model(
        f"M ~ a + c{' + d' * (kind != 'other covariates')}; y ~ a + M + c + d",
        data=data,
        groups={"M": M},
        weights=1.0 + rows % 3 if kind == "weights" else None,
    ).fit(
        cov_type=None if kind == "plain" else "HC1",
        cluster={"pairs": rows // 2, "large clusters": np.maximum(rows, 15) // 3}.get(kind),
    )
    expected = result.calibrate(10, n_jobs=1)
    monkeypatch.setattr(calibration, "_LARGE", 0)
    monkeypatch.setattr(calibration, "estimate", None)
    found = result.calibrate(10, n_jobs=1)
    assert found.tidy().equals(expected.tidy())
    np.testing.assert_allclose(found._trials.null_p_values, expected._trials.null_p_values)


@pytest.mark.parametrize("family", [None, "binomial"])
@pytest.mark.parametrize("weights", [None, 1.0 + np.arange(100) % 3])
def test_a_wide_calibration_that_shares_its_products_finds_nearly_the_same(
    monkeypatch, family, weights
):
    """It differs in giving all mediators one scale."""
    A, C, M, Y = plain.draw(6, n=100, p=150)
    outcome = Y + 4 * np.random.default_rng(6).logistic(size=100) > np.median(Y) if family else Y
    result = mf.Model.from_arrays(A, M, outcome, C, family=family, weights=weights).fit()
    expected = np.concatenate(result.calibrate(4, n_jobs=1)._trials.null_p_values)
    monkeypatch.setattr(calibration, "_LARGE", 0)
    monkeypatch.setattr(calibration, "estimate", None)
    found = np.concatenate(result.calibrate(4, n_jobs=1)._trials.null_p_values)
    assert len(found) == 24
    assert np.median(np.abs(found - expected)) < 0.02


def test_running_out_of_memory_says_what_to_do(monkeypatch):
    A, C, M, Y = plain.draw(4)
    model = mf.Model.from_arrays(A, M, Y, C)
    monkeypatch.setattr(prepare.FromSource, "__init__", lambda *given: np.empty(2**58))
    with pytest.raises(MemoryError, match="float32"):
        model.fit()


@pytest.mark.parametrize("cov_type", [None, "HC1"])
def test_progress_moves_through_every_pass(unheld, cov_type):
    unheld()
    A, C, M, Y = plain.draw(5, p=12)
    design, shares = mf.Model.from_arrays(A, M, Y, C)._compiled.design(), []
    Analysis.run(design, Request.of(cov_type), shares.append)
    assert np.diff(shares).min() > -1e-9
    assert np.diff(shares[1:]).max() < 0.4
    assert shares[-1] > (0.99 if cov_type else 0.6)
