import numpy as np
import pytest
import statsmodels.api as sm
from scipy.linalg import fractional_matrix_power

import medformula as mf
from medformula.equations import Sampling
from medformula.inference.variance.leverage import inflated_by_unit
from tests import plain

FAMILY = np.arange(120) // 3
KINDS = [
    ({"cov_type": "HC1"}, {"cov_type": "HC1"}),
    ({"cluster": FAMILY}, {"cov_type": "cluster", "cov_kwds": {"groups": FAMILY}}),
]


def ols(y, *columns, **options):
    return sm.OLS(y, sm.add_constant(np.column_stack(columns), prepend=False)).fit(**options)


@pytest.mark.parametrize(("ours", "theirs"), KINDS)
@pytest.mark.parametrize(("p", "q"), [(1, 1), (4, 2), (200, 1), (200, 3)])
def test_errors_match_statsmodels(p, q, ours, theirs):
    A, C, M, Y = plain.draw(0, n=120, p=p, q=q)
    result = mf.Model.from_arrays(A, M, Y, C).fit(**ours)
    total, first = ols(Y, A, C, **theirs), ols(M[:, 0], A, C, use_t=True, **theirs)
    np.testing.assert_allclose(
        result.cov_params().loc["total", "total"], total.cov_params()[:q, :q]
    )
    np.testing.assert_allclose(result.mediators()["beta_p_value"][::p], first.pvalues[:q])
    if result.method == "ols":
        np.testing.assert_allclose(result.bse["direct"], ols(Y, A, C, M, **theirs).bse[:q])
    if p == 1:
        second = ols(Y, M, A, C, **theirs)
        sobel = np.hypot(first.params[0] * second.bse[0], second.params[0] * first.bse[0])
        assert result.bse.iloc[0] == pytest.approx(sobel)


def test_with_many_mediators_the_direct_effect_is_jackknifed():
    A, C, M, Y = plain.draw(4, n=120, p=30)
    model, uneven = (
        mf.Model.from_arrays(A, M, Y, C),
        np.minimum(np.arange(120) // 2, 40 + FAMILY // 4),
    )
    assert model.fit(cov_type="HC1").bse.iloc[1] == pytest.approx(
        ols(Y, A, C, M, cov_type="HC3").bse[0]
    )
    whole = ols(Y, A, C, M).params[0]
    shifts = [
        ols(*(each[uneven != left_out] for each in (Y, A, C, M))).params[0] - whole
        for left_out in np.unique(uneven)
    ]
    assert model.fit(cluster=uneven).bse.iloc[1] == pytest.approx(np.linalg.norm(shifts))
    assert "HC3" in model.fit(cluster=uneven).notes[0]


def test_a_row_that_a_mediator_fits_exactly_still_counts():
    A, C, M, Y = plain.draw(5, p=10)
    model = mf.Model.from_arrays(A, np.c_[M, np.eye(70)[:, :8]], Y, C)
    ratios = model.fit(cov_type="HC1").bse / model.fit().bse
    assert ratios.between(0.8, 1.5).all()


def test_clusters_of_one_are_hc1():
    A, C, M, Y = plain.draw(1, q=2)
    model = mf.Model.from_arrays(A, M, Y, C)
    np.testing.assert_allclose(
        model.fit(cluster=np.arange(70)).cov_params(), model.fit(cov_type="HC1").cov_params()
    )


def test_few_clusters_get_a_note():
    A, C, M, Y = plain.draw(2)
    model = mf.Model.from_arrays(A, M, Y, C)
    assert "only 7 clusters" in model.fit(cluster=np.arange(70) // 10).notes[0]
    assert not any("clusters" in note for note in model.fit(cluster=np.arange(70) // 2).notes)


def test_a_two_valued_outcome_uses_hc1():
    A, C, M, Y = plain.draw(3)
    model = mf.Model.from_arrays(A, M, np.where(Y > 1, "ill", "well"), C)
    assert (model.fit().cov_type, model.fit(cov_type="nonrobust").cov_type) == ("HC1", "nonrobust")
    assert model.fit().bse.iloc[2] == pytest.approx(
        ols(1.0 * (Y <= 1), A, C, cov_type="HC1").bse[0]
    )
    assert "risk difference" in " ".join(str(model.fit()).split())


@pytest.mark.parametrize("columns", [6, 90])
@pytest.mark.parametrize("power", [0.5, 1.0])
def test_low_and_high_leverages_follow_the_matrix_power(columns, power):
    rng, n = np.random.default_rng(0), 300
    basis, (forms, residual) = (
        np.linalg.qr(rng.normal(size=(n, columns)))[0],
        rng.normal(size=(2, n)),
    )
    scores = [
        forms[rows]
        @ fractional_matrix_power(np.eye(4) - basis[rows] @ basis[rows].T, -power)
        @ residual[rows]
        for rows in np.arange(n).reshape(-1, 4)
    ]
    sampling = Sampling(clusters=np.arange(n) // 4)
    influence, _ = inflated_by_unit(forms[None], residual, basis.__getitem__, sampling, power)
    found = sampling.sandwich(influence)
    assert found[0, 0] == pytest.approx(np.sum(np.square(scores)), rel=1e-12)
