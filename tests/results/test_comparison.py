import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import medformula as mf

LINES = "M = starts_with('cg000'); M ~ smoking; fev1 ~ smoking + M"


@pytest.fixture(scope="module")
def cohort():
    return mf.example_data().iloc[:150, :110]


@pytest.fixture(scope="module")
def crude(cohort):
    return mf.Model(LINES, data=cohort)


def test_update_equals_the_model_written_out_and_leaves_the_old_one(cohort, crude):
    before, cut = str(crude), 50
    updated = crude.update(". ~ . + bmi + I(age > cut)", subset="sex == 'F'")
    women = cohort[cohort["sex"] == "F"].assign(old=lambda frame: frame["age"] > cut)
    written = "M = starts_with('cg000'); M ~ smoking + bmi + old; fev1 ~ smoking + M + covariates"
    pd.testing.assert_frame_equal(updated.fit().tidy(), mf.Model(written, data=women).fit().tidy())
    assert str(crude) == before


def test_polars_and_arrow_tables(cohort, crude):
    table = pl.from_pandas(cohort)
    for data in (table, pa.Table.from_pandas(cohort)):
        pd.testing.assert_frame_equal(crude.update(data=data).fit().tidy(), crude.fit().tidy())
    pairs = pl.DataFrame({"set": ["a", "a"], "member": ["cg00001", "cg00002"]})
    for sets in (pairs, pairs.to_arrow()):
        assert list(crude.scan(sets).tidy()["n_mediators"]) == [2]


def test_results_stand_side_by_side_in_every_form(crude):
    results = {"crude": crude.fit(), "adjusted": crude.update(". ~ . + age + sex").fit()}
    comparison = mf.compare(results, alpha=0.1)
    table = comparison.tidy()
    for name, result in results.items():
        own = table[table["model"] == name].drop(columns=["model", "nobs"]).reset_index(drop=True)
        pd.testing.assert_frame_equal(own, result.tidy(0.1))
    line = next(line for line in str(comparison).splitlines() if line.startswith("Total"))
    np.testing.assert_allclose(
        [float(cell) for cell in line.split()[1:]], table["estimate"][2::3], atol=1e-3
    )
    for form in ("text", "html", "latex", "markdown"):
        assert "age and sex" in getattr(comparison, f"as_{form}")()
    assert comparison.notes == []


def test_different_rows_are_pointed_out_even_if_as_many(cohort, crude):
    def notes(one, other):
        return mf.compare([crude.update(data=data).fit() for data in (one, other)]).notes

    assert "different rows ((1): 100, (2): 100)" in notes(cohort[:100], cohort[50:])[0]
    assert notes(cohort, cohort[::-1]) == []
    assert "outcomes differ" in mf.compare([crude.fit(), crude.update("bmi ~ .").fit()]).notes[0]


def test_different_exposures_leave_gaps(crude):
    text = mf.compare({"a": crude.fit(), "b": crude.update(exposure="site").fit()}).as_text()
    assert "site = west" in text
    assert "–" in text


def test_only_results_can_be_compared(crude):
    with pytest.raises(mf.MedformulaError, match="'crude' is a Model"):
        mf.compare({"crude": crude})
    with pytest.raises(mf.MedformulaError, match="by name"):
        mf.compare({})


def test_contrasts_against_different_references_keep_apart(crude):
    by_site = crude.update(exposure="site")
    comparison = mf.compare(
        [by_site.fit(), by_site.update(subset="site == ['south', 'west']").fit()]
    )
    assert set(comparison.tidy(alpha=0.1)["term"]) == {
        *("site[T.south] vs north", "site[T.west] vs north", "site[T.west] vs south")
    }
    assert "reference level of site differs" in comparison.notes[1]
    assert "smoking is no longer in the model" in comparison.notes[2]


def test_imputation_shows(cohort, crude):
    gappy = crude.update(data=cohort.assign(cg00001=cohort["cg00001"][10:]))
    comparison = mf.compare(
        {"left out": gappy.fit(max_missing=0), "filled": gappy.fit(impute="median")}
    )
    assert "filled: Imputed 10 missing values" in str(comparison)


def test_new_data_in_another_order_is_not_paired_by_position(cohort):
    subjects, table = cohort.iloc[:, :8], cohort.iloc[:, 8:]
    model = mf.Model("M ~ smoking; fev1 ~ smoking + M", data=subjects, groups={"M": table})
    order = subjects.sort_values("bmi").index
    moved = subjects.loc[order].reset_index(drop=True)
    with pytest.raises(mf.DataError, match="another order"):
        model.update(data=moved)
    for fine in (
        model.update(data=subjects.assign(extra=1)),
        model.update(data=subjects.loc[order]),
        model.update(data=moved, groups={"M": table.loc[order].to_numpy()}),
    ):
        np.testing.assert_allclose(fine.fit().params, model.fit().params)


def test_levels_that_look_alike_get_a_note(cohort, crude):
    sloppy = cohort.assign(site=cohort["site"].mask(cohort.index < 20, cohort["site"] + " "))
    assert "'north', 'north '" in crude.update(". ~ . + site", data=sloppy).fit().notes[0]
