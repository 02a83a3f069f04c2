import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.stats.multitest import multipletests

import medformula as mf
from medformula.inference.estimands import mediators
from tests import plain

TWO = "P ~ a; Q ~ a; y ~ a + P + Q"


def two_blocks(A, M, Y, split):
    data = pd.DataFrame({"a": A.ravel(), "y": Y})
    return mf.Model(TWO, data=data, groups={"P": M[:, :split], "Q": M[:, split:]})


def test_blocks_by_least_squares_are_products_of_coefficients():
    A, _, M, Y = plain.draw(0, p=4)
    result = two_blocks(A, M, Y, 1).fit()
    table = result.by_block()
    first, second = (
        sm.OLS(y, sm.add_constant(x)).fit() for y, x in ((M[:, 0], A), (Y, np.c_[M, A]))
    )
    a, b = first.params[1], second.params[1]
    assert table[["block", "n_mediators"]].to_numpy().tolist() == [["P", 1], ["Q", 3]]
    assert table["estimate"][0] == pytest.approx(a * b)
    assert table["std_error"][0] == pytest.approx(np.hypot(a * second.bse[1], b * first.bse[1]))
    assert table["estimate"].sum() == pytest.approx(result.params.iloc[0])


def test_the_joint_effect_ignores_the_blocks():
    A, _, M, Y = plain.draw(1)
    whole = mf.Model.from_arrays(A, M, Y).fit()
    np.testing.assert_allclose(two_blocks(A, M, Y, 30).fit().params, whole.params)
    np.testing.assert_array_equal(whole.by_block().iloc[0, 2:-1], whole.tidy().iloc[0, 2:])


def test_blocks_agree_between_the_solvers():
    A, _, M, Y = plain.draw(2)
    model = two_blocks(A, M, Y, 2)
    pd.testing.assert_frame_equal(
        model.fit(solver="cvxpy").by_block(), model.fit().by_block(), atol=1e-6
    )


def test_a_block_is_not_credited_with_its_correlated_neighbours_effect():
    rng, covered = np.random.default_rng(0), []
    for _ in range(40):
        A, slopes = np.arange(100) % 2, rng.normal(0, 0.6, 600)
        M = np.outer(A + rng.normal(size=100), slopes) + rng.normal(size=(100, 600))
        Y = M[:, 300:] @ slopes[300:] / 100 + rng.normal(size=100)
        idle = two_blocks(A, M, Y, 300).fit().by_block().iloc[0]
        covered.append(idle["conf_low"] < 0 < idle["conf_high"])
    assert np.mean(covered) >= 0.85


def test_a_block_that_is_left_out_has_no_effect():
    A, _, M, Y = plain.draw(3)
    M[:, :2] = 1.0
    table = two_blocks(A, M, Y, 2).fit().by_block()
    assert list(table["n_mediators"]) == [0, 88]
    assert list(table["estimate"].isna()) == [True, False]


def test_with_few_mediators_p_is_the_larger_of_two_t_tests():
    A, C, M, Y = plain.draw(4, p=6)
    table = mf.Model.from_arrays(A, M, Y, C).fit().mediators(test=True)
    second = sm.OLS(Y, sm.add_constant(np.c_[M, A, C], prepend=False)).fit()
    np.testing.assert_allclose(
        table["p_value"], np.maximum(table["beta_p_value"], second.pvalues[:6])
    )
    assert (table["q_value"] >= table["p_value"]).all()


def test_past_the_screen_the_rule_is_benjamini_hochberg():
    beta, theta = np.r_[[1e-9] * 4, [0.9] * 96], np.r_[0.001, 0.02, 0.03, 0.6, [1e-9] * 96]
    q_values = mediators.screened(beta, theta)
    np.testing.assert_allclose(q_values[:4], multipletests(theta[:4], method="fdr_bh")[1])
    assert (q_values[4:] == 1).all()


def test_true_mediators_are_found_by_name_through_dropped_columns():
    data = mf.example_data()
    data["cg00001"], data["cg00100"] = 0.5, np.nan
    data["cg00300"] = 0.01 * data["age"]
    lines = (
        "M = starts_with('cg') - cg00002; M ~ smoking + age + sex; fev1 ~ smoking + M + covariates"
    )
    table = mf.Model(lines, data=data).fit(max_missing=0.5).mediators(test=True)
    assert len(table) == 996
    assert list(table.index[table["q_value"] < 0.05]) == data.attrs["true_mediators"]


def test_with_very_many_mediators_only_the_screened_are_tested(monkeypatch):
    A, C, M, Y = plain.draw(5, q=2)
    result = mf.Model.from_arrays(A, M, Y, C).fit()
    whole = result.mediators(test=True)
    monkeypatch.setattr(mediators, "ALL_TESTED", 10)
    screened = result.mediators(test=True)
    is_tested = screened["p_value"].notna().to_numpy()
    assert 0 < is_tested.sum() < len(whole)
    pd.testing.assert_series_equal(screened["p_value"][is_tested], whole["p_value"][is_tested])
    assert (screened["q_value"][~is_tested] == 1).all()
    assert screened["q_value"].iloc[0] < 0.05


def test_the_false_discovery_rate_with_no_mediator_on_both_paths():
    false = []
    for seed in range(40):
        data, _ = mf.simulate(80, 100, beta="sparse", theta="hard", seed=seed)
        result = mf.Model("M = starts_with('M'); M ~ A; Y ~ A + M", data=data).fit()
        false.append((result.mediators(test=True)["q_value"] < 0.05).any())
    assert sum(false) <= 5  # at a rate of 5%, more has a chance of 1.4%
