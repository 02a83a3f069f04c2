"""Data and formulas that are allowed, but would mislead with nothing said."""

import numpy as np
import pandas as pd
import pytest

import medformula as mf
from benchmarks.calibration import hazards


@pytest.mark.parametrize("column", ["y", "dose", "age", "m1"])
@pytest.mark.parametrize(("code", "rows"), [(-999, 4), (-99, 2), (999, 3), (9999, 1)])
def test_missing_value_codes(cohort, study, warnings_of, column, code, rows):
    cohort.loc[: rows - 1, column] = code
    assert f"{column} is {code} on {rows} row" in warnings_of(study("dose + age", cohort).fit())


@pytest.mark.parametrize("code", [-9, 9, 99])
def test_codes_beside_a_few_levels(cohort, study, warnings_of, code):
    cohort["y"] = np.where(cohort.index < 8, code, 1 + (cohort.y > cohort.y.median()))
    assert f"y is {code} on 8 rows" in warnings_of(study("a", cohort).fit())


def test_a_code_among_many_mediators_is_found_before_their_function(cohort, warnings_of):
    values = np.random.default_rng(0).lognormal(size=(200, 500)).astype(np.float32)
    values[:3, [7, 300]] = 999.9
    model = mf.Model("M = log(T); M ~ a; y ~ a + M", data=cohort, groups={"T": values})
    assert "T_7 is 999.9 on 3 rows" in warnings_of(model.fit())
    assert "1 other mediator" in " ".join(str(model).split())
    assert model.scan({"x": ["T_1"], "y": ["T_2"]}).notes[0].startswith("T_7 is")


def test_ordinary_numbers_are_no_codes(cohort, study, warnings_of):
    cohort["age"] = np.clip(np.round(1.6 * cohort.age), 40, 99)
    cohort["sign"], cohort["step"] = cohort.index % 2 * 2 - 1, cohort.index % 3 - 1
    assert warnings_of(study("a + age + sign + step", cohort).fit()) == ""


@pytest.mark.parametrize("where", ["index", "column", "nowhere"])
def test_repeated_subjects(cohort, study, warnings_of, where):
    long = cohort.rename_axis("id").loc[cohort.index.repeat(3)].rename_axis("id")
    long["y"] += np.random.default_rng(1).normal(0, 0.2, len(long))
    data = long if where == "index" else long.reset_index(drop=where == "nowhere")
    model = study("a", data)
    assert "600 rows have only 200 different" in warnings_of(model.fit())
    clustered = model.fit(cluster=long.index.to_numpy() if where == "nowhere" else "id")
    assert warnings_of(clustered) == ""
    assert clustered.bse.iloc[2] == pytest.approx(study("a", cohort).fit().bse.iloc[2], rel=0.03)


def test_stacked_frames_are_not_repeats(cohort, study, warnings_of):
    assert warnings_of(study("a", cohort.set_axis(cohort.index % 100)).fit()) == ""


@pytest.mark.parametrize("column", ["m2", "y"])
def test_unordered_categories_as_amounts(cohort, study, warnings_of, column):
    for ordered in (False, True):
        cohort[column] = pd.Categorical(cohort.index % 3 + 1, ordered=ordered)
        assert (f"{column} holds unordered" in warnings_of(study("a", cohort).fit())) != ordered


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%d%b%Y", "%b %d, %Y", "%d.%m.%y %H:%M", ""]
)
def test_text_that_became_a_factor(cohort, study, warnings_of, form):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(cohort.index % 20, "D")
    cohort["visit"] = days.strftime(form) if form else [f"{k % 20},5" for k in cohort.index]
    assert "became a factor of 20 levels" in warnings_of(study("a + visit", cohort).fit())
    assert warnings_of(study("a + C(visit)", cohort).fit()) == ""


@pytest.mark.parametrize(
    ("exposure", "make"),
    [
        ("dose", lambda d: d.dose**2),
        ("dose", lambda d: np.round((d.dose - 26) ** 2, 1)),
        ("dose", lambda d: d.dose > 28),
        ("dose", lambda d: pd.cut(d.dose, 3, labels=["z", "a", "k"]).astype(str)),
        ("a", lambda d: d.a * d.age),
        ("site", lambda d: (d.site == "west") * d.age),
    ],
)
def test_a_covariate_made_from_the_exposure(cohort, study, warnings_of, exposure, make):
    result = study(f"{exposure} + age + extra", cohort.assign(extra=make(cohort))).fit()
    assert f"extra seems to be computed from the exposure {exposure}" in warnings_of(result)


@pytest.mark.parametrize("odd", ["North", "north ", "north.", "no\u0308rth", "[Not Available]"])
def test_stray_levels(cohort, study, warnings_of, odd):
    cohort.loc[:9, "site"] = odd
    assert repr(odd) in warnings_of(study("a + site", cohort).fit())


def test_rare_levels_but_not_pairs_or_signs(cohort, study, warnings_of):
    cohort["pair"], cohort["er"] = cohort.index // 2, ["ER+", "ER-"] * 100
    assert warnings_of(study("dose + C(pair) + er", cohort).fit()) == ""
    cohort.loc[:1, "site"] = "east"
    assert "'east' (2 rows)" in warnings_of(study("a + site", cohort).fit())
    assert "1 (2 rows)" in warnings_of(study("a", cohort.assign(a=1 * (cohort.index < 2))).fit())


def test_equations_that_start_differently(cohort, warnings_of):
    lines = "m1 ~ age + a; y ~ m1 + a + age"
    model = mf.Model(lines, data=cohort)
    for each in (model, model.update(". ~ . + dose").update(". ~ . + site")):
        assert "exposure='age' or exposure='a'" in warnings_of(each.fit())
    assert warnings_of(model.update(exposure="a").fit()) == ""


@pytest.mark.parametrize("term", ["age*age", "age:age"])
def test_a_term_times_itself(cohort, study, warnings_of, term):
    assert "I(age**2)" in warnings_of(study(f"a + {term}", cohort).fit())
    assert warnings_of(study("a + (age + dose) * (age + dose)", cohort).fit()) == ""


def test_fillna_in_a_formula(cohort, study, warnings_of):
    terms = "a + C(site.fillna('unknown'))"
    assert warnings_of(study(terms, cohort).fit()) == ""
    cohort.loc[:19, "site"] = None
    assert "never saw the 20 rows that lack site" in warnings_of(study(terms, cohort).fit())


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["normal", "skewed mediators", "zero-heavy", "counts"])
def test_clean_data_get_no_warning(shape):
    row = hazards.warning_rates(100, {"shape": shape, "n": 120, "p": 40})
    assert row["warned"] <= 0.04


def test_an_empty_first_mediator_does_not_hide_repeated_subjects():
    rng = np.random.default_rng(0)
    subjects = pd.DataFrame(rng.normal(size=(40, 5)), columns=["m0", "m1", "m2", "m3", "a"])
    visits = pd.concat([subjects] * 3, ignore_index=True).assign(m0=np.nan, y=rng.normal(size=120))
    model = mf.Model("M = starts_with('m'); M ~ a; y ~ a + M", data=visits, max_missing=0.2)
    assert "cluster=" in " ".join(model.fit().notes)
