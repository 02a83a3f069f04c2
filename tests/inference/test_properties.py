"""What must hold on any data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import medformula as mf
from tests import plain

SEEDS = range(6)


def arrays(seed):
    """Few or many mediators by turns, some of them copies and some mostly zero."""
    A, C, M, Y = plain.draw(seed, p=(10, 60, 300)[seed % 3], q=1 + seed % 2)
    if seed >= 3:
        M = np.c_[M, M[:, :5], -2 * M[:, 3], np.eye(len(Y))[:, [0, 0, 1, 2]], M[:, 6] + M[:, 7]]
    return A, C, M, Y


def fit(A, C, M, Y, **options):
    return mf.Model.from_arrays(A, M, Y, C).fit(**options)


def frame(seed):
    A, C, M, Y = arrays(seed)
    subjects = {"a": A[:, 0], "x": C[:, 0], "z": C[:, 1], "y": Y, "f": list("uvw" * 24)[: len(Y)]}
    return pd.DataFrame(subjects).join(pd.DataFrame(M).add_prefix("m"))


@pytest.mark.parametrize("test", ["bonferroni", "chi2"])
@pytest.mark.parametrize("seed", SEEDS)
def test_p_values_ignore_units(seed, test):
    rng = np.random.default_rng(seed)

    def in_other_units(values):
        shape = values.shape[1:]
        factor = 10.0 ** rng.uniform(-9, 9, shape) * rng.choice([-1, 1], shape)
        return (values + rng.uniform(-1000, 1000, shape)) * factor

    before, after = (
        fit(*arrays(seed), test=test),
        fit(*map(in_other_units, arrays(seed)), test=test),
    )
    assert after.test.pvalue == pytest.approx(before.test.pvalue, rel=1e-6)
    np.testing.assert_allclose(after.pvalues, before.pvalues, rtol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_results_ignore_the_order_of_rows_and_columns(seed):
    A, C, M, Y = arrays(seed)
    rng = np.random.default_rng(seed)
    rows, columns = rng.permutation(len(Y)), rng.permutation(M.shape[1])
    before, after = fit(A, C, M, Y), fit(A[rows], C[rows, ::-1], M[rows][:, columns], Y[rows])
    np.testing.assert_allclose(after.pvalues, before.pvalues, rtol=1e-7)
    p = M.shape[1]
    np.testing.assert_allclose(
        after.mediators()["theta"][:p], before.mediators()["theta"].iloc[columns], atol=1e-8
    )


@pytest.mark.parametrize("covariates", ["x + z", "x", "x + z + f", "f"])
@pytest.mark.parametrize("seed", SEEDS)
def test_direct_and_indirect_add_up(seed, covariates):
    data = frame(seed)
    lines = "M = starts_with('m'); M ~ a + x + z", f"y ~ a + M + {covariates}"
    result = mf.Model(*lines, data=data).fit()
    indirect, direct, total = result.params
    assert indirect + direct == pytest.approx(total)
    covariance = result.cov_params().to_numpy()
    assert np.linalg.eigvalsh(covariance).min() > -1e-12
    if covariates == "x + z":
        reference = smf.ols("y ~ a + x + z", data).fit()
        assert (total, result.bse.iloc[2]) == pytest.approx((reference.params.a, reference.bse.a))
    else:
        assert covariance[:2, :2].sum() == pytest.approx(covariance[2, 2])


def test_unequal_covariates_by_least_squares():
    data = frame(0)
    result = mf.Model("m0 ~ a + x", "y ~ a + m0 + z", data=data).fit()
    first, second = smf.ols("m0 ~ a + x", data).fit(), smf.ols("y ~ a + m0 + z", data).fit()
    a, b = first.params.a, second.params.m0
    sobel = np.hypot(a * second.bse.m0, b * first.bse.a)
    np.testing.assert_allclose(result.params.iloc[:2], [a * b, second.params.a])
    np.testing.assert_allclose(result.bse.iloc[:2], [sobel, second.bse.a])
    assert result.cov_params().iloc[0, 1] == pytest.approx(a * second.cov_params().a.m0)


@pytest.mark.parametrize("seed", SEEDS)
def test_both_engines_agree(seed):
    lines = (
        "M = starts_with('m')",
        "M ~ C(f) + bs(x, df=4) + a * center(z)",
        "y ~ C(f) + M + covariates",
    )
    one, other = (
        mf.Model(*lines, data=frame(seed), engine=engine).fit() for engine in ("formulaic", "patsy")
    )
    pd.testing.assert_frame_equal(one.tidy(), other.tidy(), rtol=1e-7)
