"""Every row of each() is the fit of that mediator alone."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import medformula as mf
from medformula.many import each as running
from tests.many.conftest import cohort, model_of

LOGISTIC, COUNTS, SAMPLED = {"family": "binomial"}, {"family": "poisson"}, {"case_control": True}
MODELS = {
    "linear": ("y ~ a + M + c", {}),
    "two values": ("ill ~ a + M + c", {}),
    "other covariates": ("y ~ a + M + size", {}),
    "levels": ("y ~ level + M + c", {"first": "M ~ level + c"}),
    "moderated": ("y ~ a * sex + M + c", {"first": "M ~ a * sex + c", "exposure": ["a", "a:sex"]}),
    "weighted": ("y ~ a + M + c", {"weights": "size"}),
    "logs": ("y ~ a + M + c", {"block": "log(starts_with('m'))"}),
    "scaled": ("y ~ a + M + c", {"block": "scale(starts_with('m'))"}),
    "ranks": ("y ~ a + M + c", {"block": "rank_normal(starts_with('m'))"}),
    "imputed": ("y ~ a + M + c", {"impute": "median"}),
    "logistic": ("ill ~ a + M + c", LOGISTIC),
    "logistic levels": ("ill ~ level + M + c + size", LOGISTIC | {"first": "M ~ level + c"}),
    "weighted logistic": ("ill ~ a + M + c", LOGISTIC | {"weights": "size"}),
    "counts": ("visits ~ a + M + c", COUNTS),
    "person-time": ("event ~ a + M + c + offset(log(time))", COUNTS),
    "cox": ("Surv(time, event) ~ a + M + c", {}),
    "ties": ("Surv(coarse, event) ~ a + M + c", {}),
    "strata": ("Surv(coarse, event) ~ a + M + c + strata(site)", {}),
    "entry": ("Surv(entry, time, event) ~ a + M + c", {}),
    "weighted cox": ("Surv(coarse, event) ~ a + M + c + strata(site)", {"weights": "size"}),
    "cox levels": ("Surv(time, event) ~ level + M + c", {"first": "M ~ level + c"}),
    "prevalence": ("ill ~ a + M + c", SAMPLED | {"prevalence": 0.05}),
    "case-control": ("ill ~ a + M + c", SAMPLED),
    "matched": ("ill ~ a + M + c + strata(family)", SAMPLED),
}
ERRORS = {
    "usual": {},
    "robust": {"cov_type": "HC1"},
    "clustered": {"cluster": "family"},
    "survey": {"cluster": "family", "survey_strata": "region"},
}
ONE_BY_ONE = ("case-control", "matched")


def alone(model, name, block, options):
    """The columns of each(), from the public results of one fit."""
    result = model.update("M = " + block.replace("starts_with('m')", name)).fit(**options)
    effects, paths = result.tidy().set_index("effect"), result.mediators(test=True)
    columns = {"nobs": result.nobs, "theta": paths["theta_debiased"]}
    columns |= {e: paths[e] for e in ("beta", "beta_std_error", "theta_std_error", "p_value")}
    for column in ("estimate", "std_error", "conf_low", "conf_high"):
        columns[column] = effects.loc["indirect", column]
    columns |= {effect: effects.loc[effect, "estimate"] for effect in ("direct", "total")}
    return columns, result


@pytest.mark.parametrize("gaps", [0, 0.06])
@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("kind", MODELS)
def test_each_row_is_the_fit_alone(kind, errors, gaps, monkeypatch):
    seed = list(MODELS).index(kind) * len(ERRORS) + list(ERRORS).index(errors)
    outcome, given = MODELS[kind]
    model = model_of(cohort(seed, p=4, gaps=gaps), outcome, **given)
    slowly, one_by_one = [], running._one_by_one
    monkeypatch.setattr(running, "_LEADERS", 0)
    monkeypatch.setattr(running, "_one_by_one", lambda f, e: slowly.extend(e) or one_by_one(f, e))
    each = model.each(n_jobs=1, **ERRORS[errors])
    quick = {0, 1, 2, 3} - set(slowly)
    assert kind in ONE_BY_ONE or quick - {0} or (gaps and kind == "prevalence")
    scales = ["log", "difference", *["excess"] * bool(model._compiled.roles.ratio)]
    name, block = f"m{min(quick - {0}, default=1)}", given.get("block", "starts_with('m')")
    expected, result = alone(model, name, block, ERRORS[errors])
    for scale in scales:
        rows = each.tidy(proportion=scale).query("mediator == @name")
        ours = rows[["proportion", "proportion_low", "proportion_high"]]
        np.testing.assert_allclose(ours, result.proportion(scale), 2e-3, 1e-5, err_msg=scale)
    for name, values in expected.items():
        tolerance = 2e-3 if name == "p_value" else 5e-5
        np.testing.assert_allclose(rows[name].astype(float), values, tolerance, 1e-7, err_msg=name)


@pytest.mark.parametrize("kind", ["linear", "logistic", "ties", "strata", "entry"])
def test_gaps_do_not_cost_the_quick_route(kind, monkeypatch):
    monkeypatch.setattr(running, "_LEADERS", 0)
    monkeypatch.setattr("medformula.many.fitter.Fitter.analyse", None)
    outcome, given = MODELS[kind]
    table = model_of(cohort(n=1500, gaps=0.05), outcome, **given).each(cov_type="HC1").tidy()
    assert table["nobs"].nunique() > 3
    assert table["p_value"].notna().all()


def test_against_statsmodels(people):
    fits = {
        "y": lambda data: smf.ols("y ~ a + m1 + c", data).fit(),
        "ill": lambda data: smf.logit("ill ~ a + m1 + c", data).fit(disp=0),
        "Surv(coarse, event)": lambda data: smf.phreg(
            "coarse ~ a + m1 + c", data, status=data["event"], ties="efron"
        ).fit(),
    }
    data = people.dropna(subset="m1")
    first = smf.ols("m1 ~ a + c", data).fit()
    for outcome, fit in fits.items():
        model = model_of(people, f"{outcome} ~ a + M + c", **LOGISTIC if outcome == "ill" else {})
        row, second = model.each().tidy().iloc[1], fit(data)
        (direct, theta), error = np.array(second.params)[-3:-1], np.array(second.bse)[-2]
        expected = [first.params["a"], first.bse["a"], theta, error, direct, len(data)]
        names = ["beta", "beta_std_error", "theta", "theta_std_error", "direct", "nobs"]
        np.testing.assert_allclose(row[names].astype(float), expected, 2e-5)


def test_an_interaction_has_the_theta_of_the_exposed(people):
    data = people.dropna(subset="m1")
    row = model_of(people, "y ~ a * M + c").each().tidy().iloc[1]
    slope = smf.ols("y ~ a * m1 + c", data).fit().t_test("m1 + a:m1")
    assert row["theta"] == pytest.approx(slope.effect.item())
    assert row["theta_std_error"] == pytest.approx(slope.sd.item())
    assert row["estimate"] == pytest.approx(row["beta"] * row["theta"])


def test_periods_of_follow_up():
    data = cohort(gaps=0.05, n=300, p=4)
    data = data.loc[data.index.repeat(np.ceil(3 * data["time"]).clip(upper=4))]
    data = data.reset_index(names="id").assign(year=lambda rows: rows.groupby("id").cumcount())
    data["event"] *= ~data["id"].duplicated(keep="last")
    model = model_of(data, "event ~ a + M + c", subject="id", period="year", **LOGISTIC)
    expected, _ = alone(model, "m1", "starts_with('m')", {})
    row = model.each(n_jobs=1).tidy().iloc[[1]]
    for name, values in expected.items():
        np.testing.assert_allclose(row[name].astype(float), values)


def test_latent_factors_are_those_of_all_the_mediators():
    model = model_of(cohort(p=30))
    scan = model.scan({"one": ["m1"]}, latent=2).tidy().iloc[0]
    row = model.each(latent=2, n_jobs=1).tidy().iloc[1]
    np.testing.assert_allclose(*(e[["estimate", "std_error"]].astype(float) for e in (row, scan)))


def test_a_scaled_exposure_has_one_unit_for_all_the_mediators():
    data = cohort()
    data.loc[data["dose"].abs() > 1, "m1"] = np.nan
    each = model_of(data, "y ~ scale(dose) + M", "M ~ scale(dose)").each()
    expected = smf.ols("m1 ~ dose", data).fit().params["dose"] * data["dose"].std()
    assert each.tidy()["beta"][1] == pytest.approx(expected)
    assert each["m1"].mediators()["beta"].item() == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["linear", "logistic", "cox"])
def test_a_mediator_with_no_fit_says_why_and_stops_nothing(kind):
    data = cohort(p=8)
    data["m2"], data["m3"], data["m4"] = 1.0, np.nan, 2 * data["c"] + data["a"]
    data.loc[4:, "m5"] = np.nan
    data["m6"] = data["y"] if kind == "linear" else data["ill"] + data["size"] / 100
    outcome, given = MODELS[kind]
    each = model_of(data, outcome, **given).each()
    table = each.tidy().set_index("mediator")
    failed = ["m2", "m3", "m4", "m5", *["m6"] * (kind == "logistic")]
    assert table.loc[failed, ["estimate", "p_value", "q_value"]].isna().all(axis=None)
    assert table.loc[failed, "note"].str.len().gt(10).all()
    assert not table["note"].str.contains("debiased").any()
    assert any("could not be fitted (m2, m3" in note for note in each.notes)
    clean = model_of(data[[*data.columns[:-8], "m0", "m1"]], outcome, **given).each().tidy()
    np.testing.assert_allclose(table["estimate"][:2], clean["estimate"], 1e-6)


def test_max_missing_leaves_a_note(people):
    data = people.assign(m4=people["m4"].where(people.index % 2 == 0))
    table = model_of(data).each(max_missing=0.2).tidy()
    assert table["estimate"].isna().tolist() == [False] * 4 + [True, False]
    assert "20%" in table["note"][4]


def test_a_row_that_decides_a_mediator_gets_the_warning_of_its_own_fit():
    data = cohort(p=12)
    data.loc[data.query("a == 1").index[0], ["m9", "y"]] = 400, 30
    each = model_of(data).each()
    (warning,) = (note for note in each["m9"].notes if "row" in note)
    assert warning in each.tidy()["note"][9]


def test_more_than_a_shift_in_a_mediator_is_warned_of(monkeypatch):
    monkeypatch.setattr(running, "_LEADERS", 0)
    data = cohort(n=1500)
    data["m0"] = 6 + (data["m0"] - 6 - 0.8 * data["a"]) * (1 + 2 * data["a"])
    data["m1"] = 1.0 * (data["m1"] > 5.6)
    each = model_of(data, MODELS["cox"][0]).each(n_jobs=1)
    notes = each.tidy()["note"]
    assert "spread" in notes[0]
    assert notes[1] in " ".join(each["m1"].notes)
    assert notes.ne("").tolist() == [True, True, False, False, False, False]


def test_gaps_that_leave_few_events_are_warned_of(monkeypatch):
    monkeypatch.setattr(running, "_LEADERS", 0)
    data = cohort(n=1500)
    data.loc[data.query("ill == 1").index[18:], "m4"] = np.nan
    notes = model_of(data, MODELS["logistic"][0], **LOGISTIC).each(n_jobs=1).tidy()["note"]
    assert "18 events" in notes[4]


def test_a_level_that_a_mediator_lacks_has_no_figures(people):
    data = people.assign(
        m4=people["m4"].where(people["level"] != "top"),
        m5=people["m5"].where(people["level"] != "low"),
    )
    table = model_of(data, "y ~ level + M", "M ~ level").each().tidy()
    assert table["estimate"][8:].isna().tolist() == [False, True, True, True]
    assert "no estimate for level[T.top]" in table["note"][9]
    assert "reference level" in table["note"][10]


def test_a_warning_about_the_model_is_given_once():
    data = cohort(n=300).assign(event=lambda rows: 1 * (rows.index % 25 == 0))
    each = model_of(data, MODELS["cox"][0]).each()
    assert sum("12 events" in note for note in each.notes) == 1
    assert not each.tidy()["note"].str.contains("12 events").any()


@pytest.mark.parametrize("store", ["memmap", "zarr"])
def test_a_matrix_on_disk(store, tmp_path, people, monkeypatch):
    monkeypatch.setattr(running, "_TASK_CELLS", 4 * len(people))
    values = people.filter(regex="^m").to_numpy()
    np.save(tmp_path / "m.npy", values)
    stored = np.load(tmp_path / "m.npy", mmap_mode="r")
    if store == "zarr":
        stored = pytest.importorskip("zarr").create_array(tmp_path / "m", data=values)
    lines = "B = log(M); B ~ a + c; Surv(time, event) ~ a + B + c"
    on_disk, in_memory = (mf.Model(lines, data=people, groups={"M": e}) for e in (stored, values))
    assert not on_disk._compiled.is_in_memory
    pd.testing.assert_frame_equal(on_disk.each().tidy(), in_memory.each().tidy())
