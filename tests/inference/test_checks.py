"""Influential rows, shares that sum to one, and repeated visits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import medformula as mf
from benchmarks.calibration import hazards
from medformula.inference import tuning


def test_influence_is_the_change_on_leaving_a_row_out(cohort, study):
    cohort = cohort.set_axis([f"s{k}" for k in range(200)])
    cohort.loc["s0", "age"] = np.nan
    result = study("a + age", cohort).fit()
    table = result.influence()
    assert list(table.index) == list(cohort.index[1:])
    total = smf.ols("y ~ a + age", cohort).fit().get_influence().dfbeta[:, 1]
    np.testing.assert_allclose(table["total", "a"] * result.bse["total", "a"], total)
    without = study("a + age", cohort.drop("s7")).fit()
    np.testing.assert_allclose(table.loc["s7"], (result.params - without.params) / result.bse)


def test_two_mistyped_outcomes_are_named(real, warnings_of):
    data = real("tcga_luad_rppa.csv.gz").set_index("id")
    lines = (
        "M = starts_with('prot_'); M ~ pack_years + age + sex; fev1_pct ~ pack_years + M + "
        "covariates"
    )
    wrong = data.index[data.fev1_pct < 3]
    result = mf.Model(lines, data=data, max_missing=0).fit()
    assert f"2 rows: {wrong[0]} and {wrong[1]}" in warnings_of(result)
    assert set(result.influence()["total", "pack_years"].abs().nlargest(2).index) == set(wrong)
    assert warnings_of(mf.Model(lines, data=data.drop(wrong), max_missing=0).fit()) == ""


@pytest.mark.parametrize("column", ["y", "m1", "dose"])
def test_one_gross_error_is_named(cohort, study, warnings_of, column):
    cohort.loc[cohort.dose.idxmin(), column] = 500
    assert f"1 row: {cohort[column].idxmax()}." in warnings_of(study("dose", cohort).fit())


@pytest.mark.parametrize("digits", [16, 5, 4, 2])
@pytest.mark.parametrize("others", [[], ["m1", "m2"]])
def test_shares_that_sum_to_one(cohort, study, warnings_of, digits, others):
    amounts = np.random.default_rng(1).lognormal(size=(200, 8))
    shares = pd.DataFrame(amounts / amounts.sum(1, keepdims=True)).round(digits).add_prefix("ms")
    result = study("a", cohort[["a", "y", *others]].join(shares)).fit()
    assert "ms0, ms1, ms2 and 5 more sum to a constant" in warnings_of(result)


@pytest.mark.slow
def test_repeated_visits_keep_the_level(monkeypatch):
    cell = {"p": 100, "visits": 10, "theta": "zero"}
    row = hazards.visit_rates(60, cell)
    assert max(row["fdr"], row["default_rejects"]) <= 0.07 + 2 * np.sqrt(0.07 * 0.93 / 60)
    monkeypatch.setattr(tuning, "SINGLE_DESIGN_EFFECT", np.inf)
    assert hazards.visit_rates(20, cell)["fdr"] > 0.3
