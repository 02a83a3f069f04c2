import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.meta_analysis import combine_effects
from statsmodels.stats.multitest import multipletests

import medformula as mf
from medformula.inference import prepare
from medformula.inference.testing.multiplicity import adafilter
from tests.many.conftest import cohort, model_of

FIGURES = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]
OUTCOMES = {
    "Level": "y",
    "Illness": ("ill", {"family": "binomial"}),
    "Death": ("Surv(time, event)", {"subset": "size < 2.5"}),
}


@pytest.fixture(scope="module")
def grid(people):
    return model_of(people).grid(
        outcomes=OUTCOMES,
        exposures=["a", "dose"],
        covariates={"No": "1", "Full": "c + size"},
        by="sex",
    )


@pytest.fixture(scope="module")
def fitted(grid):
    return grid.fit(n_jobs=1)


@pytest.fixture(scope="module")
def each(grid):
    return grid.each(n_jobs=1)


def by_hand(people, outcome, exposure, covariates, group):
    text, own = OUTCOMES[outcome] if outcome != "Level" else ("y", {})
    terms = exposure + " + c + size" * (covariates == "Full")
    subset = " and ".join([f"sex == '{group}'", *filter(None, [own.get("subset")])])
    lines = f"{text} ~ {terms} + M", f"M ~ {terms}"
    return model_of(people, *lines, family=own.get("family"), subset=subset)


def test_each_cell_is_the_model_written_by_hand(people, grid, fitted, each):
    axes = ["outcome", "exposure", "covariates", "group"]
    joint, alone = fitted.tidy(), each.tidy()
    assert list(joint)[:4] == list(alone)[:4] == axes
    assert len(grid) == 24
    for (labels, rows), (_, single) in zip(joint.groupby(axes), alone.groupby(axes), strict=True):
        model = by_hand(people, *labels)
        result = model.fit()
        np.testing.assert_allclose(rows[FIGURES], result.tidy()[FIGURES], 1e-8)
        np.testing.assert_allclose(rows["proportion_low"][:1], result.proportion()["conf_low"])
        assert set(rows["nobs"]) == {result.nobs}
        np.testing.assert_allclose(single[FIGURES], model.each(n_jobs=1).tidy()[FIGURES], 1e-8)


def test_one_cell_has_its_full_result(people, fitted, each):
    cell = {"outcome": "Death", "exposure": "dose", "covariates": "Full", "group": "M"}
    model = by_hand(people, *cell.values())
    pd.testing.assert_series_equal(fitted.result(**cell).params, model.fit().params)
    pd.testing.assert_series_equal(each.result("m1", **cell).params, model.each()["m1"].params)
    assert "outside sex = M" in " ".join(str(fitted.result(**cell)).split())
    with pytest.raises(mf.MedformulaError, match="Say which model"):
        each["m1"]
    with pytest.raises(mf.MedformulaError, match=r"no outcome 'death'.*'Death'"):
        fitted.result(outcome="death")


def test_q_values_count_the_whole_grid_or_each_part(fitted, each):
    table = fitted.tidy().query("effect == 'indirect'")
    np.testing.assert_allclose(
        table["q_value"], multipletests(table["p_value"], method="fdr_bh")[1]
    )
    part = fitted.tidy(within=["outcome", "group"]).query("effect == 'direct' and group == 'F'")[:4]
    np.testing.assert_allclose(part["q_value"], multipletests(part["p_value"], method="fdr_bh")[1])
    for rows in (each.tidy(), each.tidy(within="outcome").query("outcome == 'Death'")):
        paths = rows[["beta_p_value", "theta_p_value"]].to_numpy().T
        np.testing.assert_allclose(rows["q_value"], adafilter(*paths))
    assert "within each outcome" in each.summary(within="outcome").as_text(200)
    with pytest.raises(mf.MedformulaError, match="within"):
        each.tidy(within="sex")


def test_mixed_families_say_which_scale_each_row_has(fitted):
    logs, ratios = (fitted.tidy(exponentiate=e, proportion="excess") for e in (False, True))
    is_ratio = logs["outcome"] != "Level"
    expected = logs["estimate"].where(~is_ratio, np.exp(logs["estimate"]))
    np.testing.assert_allclose(ratios["estimate"], expected)
    assert ratios["scale"].unique().tolist() == ["difference", "odds ratio", "hazard ratio"]
    assert logs["proportion_scale"].dropna().unique().tolist() == ["additive", "excess"]


def test_subgroups_have_the_same_units():
    data = cohort()
    data.loc[data["sex"] == "F", ["dose", "m0"]] *= 3
    lines = "y ~ scale(dose) + M + bs(c, df=4)", "M ~ scale(dose) + bs(c, df=4)"
    grid = model_of(data, *lines, block="scale(m0) + scale(m1)").grid(by="sex")
    columns = data[["dose", "m0", "m1"]]
    scaled = data.assign(**(columns - columns.mean()) / columns.std())
    knot = data["c"].median()
    for row in grid.each().tidy().query("mediator == 'm0'").itertuples():
        own = scaled[scaled["sex"] == row.group]
        first = smf.ols(f"m0 ~ dose + bs(c, knots=[{knot}])", own).fit()
        assert row.beta == pytest.approx(first.params["dose"])
        joint = grid.fit().result(group=row.group).mediators()
        assert joint["beta"].iloc[0] == pytest.approx(row.beta)


def test_an_outcomes_exclusions_and_gaps_leave_the_units_alone():
    data = cohort().assign(late=lambda rows: rows["y"].where(rows["dose"] > 0))
    model = model_of(data, "late ~ scale(dose) + M", "M ~ scale(dose)")
    table = (
        model.grid(outcomes={"gaps": "late", "own": ("y", {"subset": "dose > 0"})}).each().tidy()
    )
    expected = (
        smf.ols("m0 ~ dose", data.query("dose > 0")).fit().params["dose"] * data["dose"].std()
    )
    np.testing.assert_allclose(table.query("mediator == 'm0'")["beta"], expected)


def test_heterogeneity_is_cochrans_test(people):
    fitted = model_of(people, "ill ~ a + M + c", family="binomial").grid(by="site").fit()
    rows = fitted.tidy().query("effect == 'indirect'")
    expected = combine_effects(rows["estimate"].values, rows["std_error"].values ** 2)
    (ours,) = fitted.heterogeneity().itertuples()
    assert rows["group"].tolist() == [0, 1, 2, 3]
    assert (ours.statistic, ours.p_value) == pytest.approx(tuple(expected.test_homogeneity()))
    assert (ours.n_groups, ours.df) == (4, 3)


def test_heterogeneity_with_few_clusters_is_welchs_test(people):
    from scipy import stats

    data = people.assign(half=people["region"] < 4)
    each = model_of(data).grid(by="half").each(cluster="region")
    first, second = each.tidy().query("mediator == 'm0'").itertuples()
    figures = [(e.estimate, e.std_error * n**0.5, n) for e, n in ((first, 6), (second, 4))]
    expected = stats.ttest_ind_from_stats(*figures[0], *figures[1], equal_var=False)
    assert each.heterogeneity()["p_value"][0] == pytest.approx(expected.pvalue)


def test_heterogeneity_needs_independent_groups(people):
    with pytest.warns(UserWarning, match="rows in several groups"):
        model_of(people).grid(by="sex").fit(cluster="family").heterogeneity()
    with pytest.raises(mf.MedformulaError, match="needs subgroups"):
        model_of(people).grid(outcomes=["y"]).fit().heterogeneity()


@pytest.mark.parametrize("method", ["fit", "each"])
def test_a_cell_that_fails_says_why_and_stops_nothing(people, method):
    outcomes = {
        "Typo": "yy",
        "Good": "y",
        "None ill": ("ill", {"family": "binomial", "subset": "ill == 0"}),
    }
    result = getattr(model_of(people).grid(outcomes=outcomes), method)()
    table = result.tidy().groupby("outcome", sort=False).first()
    assert table["estimate"].notna().tolist() == [False, True, False]
    assert "yy" in table["note"]["Typo"]
    assert "2 models could not be fitted (Typo and None ill)" in result.notes[0]
    assert "†" in str(result.table())
    assert "Typo" in result.report()
    with pytest.raises(mf.FormulaError, match="yy"):
        getattr(model_of(people).grid(outcomes=["yy"]), method)()


def test_a_subgroup_without_the_reference_level_names_its_own(people):
    data = people[(people["sex"] == "F") | (people["level"] != "low")]
    fitted = model_of(data, "y ~ level + M", "M ~ level").grid(by="sex").fit()
    terms = fitted.tidy().query("effect == 'total'")["term"].tolist()
    assert terms == ["level[T.mid] vs low", "level[T.top] vs low", "level[T.top] vs mid"]
    assert "reference level of level differs" in " ".join(fitted.notes)
    assert fitted.heterogeneity()["p_value"].isna().all()


def test_covariates_replace_or_add(people):
    def cubed(values):
        return values**3

    model = model_of(people, "Surv(time, event) ~ a + M + c + strata(site)")
    fitted = model.grid(covariates={"Other": "size", "More": ". + cubed(size)", "No": ""}).fit()
    for label, terms in {"Other": "+ size", "More": "+ c + I(size ** 3)", "No": ""}.items():
        lines = f"Surv(time, event) ~ a + M + strata(site) {terms}", f"M ~ a {terms}"
        expected = model_of(people, *lines).fit().params
        for result in (fitted, pickle.loads(pickle.dumps(fitted))):
            np.testing.assert_allclose(result.result(covariates=label).params, expected)


def test_another_outcome_is_warned_of_the_models_offset(people):
    model = model_of(people, "event ~ a + M + offset(log(time))", "M ~ a", family="poisson")
    own = "ill ~ . - offset(log(time)) + offset(log(size))"
    fitted = model.grid(outcomes=["event", "ill", "ill ~ .", own]).fit()
    notes = fitted.tidy().groupby("outcome", sort=False)["note"].first()
    assert notes.str.contains("written for event").tolist() == [False, True, False, False]
    expected = model_of(people, "ill ~ a + M + offset(log(size))", "M ~ a", family="poisson").fit()
    np.testing.assert_allclose(fitted.result(outcome=own).params, expected.params)


def test_another_outcome_needs_its_own_prevalence(people):
    model = model_of(people, "ill ~ a + M + c", case_control=True, prevalence=0.05)
    outcomes = {"same": "ill", "other": "event", "given": ("event", {"prevalence": 0.2})}
    notes = (
        model.grid(outcomes=outcomes).fit().tidy().groupby("outcome", sort=False)["note"].first()
    )
    assert notes.str.contains("Give this outcome its own").tolist() == [False, True, False]


def test_outcomes_on_the_same_rows_share_their_preparation(monkeypatch):
    made, start = [], prepare.Preparation.__init__
    grid = model_of(cohort(p=40)).grid(outcomes=["y", "size", "time"], covariates=["c", "c + dose"])
    monkeypatch.setattr(
        prepare.Preparation,
        "__init__",
        lambda *given, **named: made.append(1) or start(*given, **named),
    )
    monkeypatch.setattr(prepare, "_HELD", 0)  # a small matrix keeps none
    grid.fit(n_jobs=1, cov_type="HC1")
    assert len(made) == 2


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "needs outcomes="),
        ({"outcomes": []}, "one or more"),
        ({"outcomes": ["y", "y"]}, "label of its own"),
        ({"outcomes": [("y", {"weights": "size"})]}, "not 'weights'"),
        ({"covariates": [["c", "size"]]}, "must be formula text"),
        ({"exposures": 3}, "takes a list"),
        ({"by": "c"}, "600 values"),
        ({"by": "sexx"}, "sex"),
        ({"by": ["sex", "site"]}, "one column"),
    ],
)
def test_a_bad_grid_is_refused(people, given, message):
    with pytest.raises(mf.MedformulaError, match=message):
        model_of(people).grid(**given)


@pytest.mark.parametrize("option", [{"method": "debiased"}, {"tau": 2}, {"test": "chi2"}, {"x": 1}])
def test_each_refuses_what_it_would_ignore(people, option):
    with pytest.raises(mf.MedformulaError, match=f"cannot use {next(iter(option))}="):
        model_of(people).each(**option)
