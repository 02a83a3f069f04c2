"""All that a result does, for each family."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import medformula as mf
from medformula.cli import main

KINDS = {
    "logistic": ("ill", "", {"family": "binomial"}, "odds ratio"),
    "poisson": ("visits", "+ offset(log(years))", {"family": "poisson"}, "rate ratio"),
    "risks": ("ill", "", {"family": "poisson"}, "risk ratio"),
    "cox": ("Surv(coarse, event)", "+ strata(site)", {}, "hazard ratio"),
    "unmatched": ("ill", "", {"case_control": True}, "odds ratio"),
    "matched": ("ill", "+ strata(family)", {"case_control": True}, "odds ratio"),
}
SETS = {"one": ["m0", "m1"], "many": [f"m{k}" for k in range(2, 60)]}


@pytest.fixture(params=KINDS)
def model(request, make):
    outcome, more, options, ratio = KINDS[request.param]

    def of(**changes):
        return make(outcome, more, **options, **changes)

    of.ratio, of.is_sampled = ratio, "case_control" in options
    return of


def test_summaries_speak_in_ratios(model):
    result = model().fit()
    logs, ratios = result.tidy(), result.tidy(exponentiate=True)
    np.testing.assert_allclose(
        ratios[["estimate", "conf_low"]], np.exp(logs[["estimate", "conf_low"]])
    )
    assert logs.estimate[2] == pytest.approx(logs.estimate[:2].sum())
    for text in (str(result), str(mf.compare([result, model(block="m0").fit()]))):
        assert model.ratio in text.lower()
        assert f"{ratios.estimate[0]:.3f}" in text
    assert str(result.n_events) in str(result)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    assert str(pickle.loads(pickle.dumps(model())).fit()) == str(result)


def test_units_orders_and_codings_do_not_matter(model, patients):
    usual = (
        model(terms="C(site) + a + age", exposure=["site", "a"])
        if model.ratio != "hazard ratio"
        else model(exposure=["a", "age"])
    )
    data = patients.sample(frac=1, random_state=0).iloc[:, ::-1]
    data = data.assign(
        m0=1000 * data.m0 + 7, years=data.years * 365, coarse=data.coarse**2, a=1 - data.a
    )
    data["site"] = pd.Categorical(data.site, ["west", "south", "north"])
    one, other = (each.fit(test="chi2") for each in (usual, usual.update(data=data)))
    assert other.test.statistic == pytest.approx(one.test.statistic, rel=1e-5)
    np.testing.assert_allclose(other.params[:, "a"], -one.params[:, "a"], atol=1e-5)
    np.testing.assert_allclose(other.bse[:, "a"], one.bse[:, "a"], rtol=1e-5)


@pytest.mark.parametrize("block", ["starts_with('m')", "m0 + m1 + m5"])
@pytest.mark.parametrize("errors", [{}, {"cluster": "family"}])
def test_the_true_mediator_is_found(model, block, errors):
    table = model(block=block).fit(**errors).mediators(test=True)
    assert table["p_value"].idxmin() == "m0"
    assert table.loc["m5", "q_value"] > 0.05  # it affects the outcome, but is not moved


def test_robust_errors_and_other_covariates_change_little(model):
    plain = model().fit(cov_type="nonrobust")
    for other in (
        model().fit(cov_type="HC1"),
        model().update("M ~ . + years").fit(cov_type="nonrobust"),
    ):
        assert (other.bse / plain.bse).between(0.6, 2).all()
        assert (abs(other.params - plain.params) < plain.bse).all()


def test_one_set_given_the_others(model):
    few = model(block="m0 + m1 + m2")
    row = few.scan({"one": ["m0"]}, conditional=True).tidy().iloc[0]
    assert row["estimate"] == pytest.approx(few.fit().mediators().loc["m0", "contribution"])
    if model.is_sampled:
        with pytest.raises(mf.MedformulaError, match="no valid effect of one block"):
            model().scan(SETS, conditional=True)
    else:
        table = model().scan(SETS, conditional=True).tidy()
        assert table["p_value"][0] < table["p_value"][1] > 0.05


def test_scans_equal_single_fits(model, tmp_path):
    scan = model().scan(SETS, n_jobs=2, checkpoint=tmp_path / "scan")
    alone = model(block="m0 + m1").fit()
    assert scan.tidy(exponentiate=True).estimate[0] == pytest.approx(np.exp(alone.params.iloc[0]))
    assert model.ratio in str(pickle.loads(pickle.dumps(scan)))
    with pytest.raises(mf.DataError, match="belongs to"):
        model().update("m79 ~ a + M + age", "M = . - m79", family=None, case_control=False).scan(
            SETS, checkpoint=tmp_path / "scan"
        )


def test_calibration_draws_outcomes_of_the_same_kind(model):
    calibration = model(block="m0 + m1").fit().calibrate(25, n_jobs=1)
    table = calibration.tidy()
    assert table["replications"].min() >= 24
    assert table[["coverage", "direct_coverage"]].mean().min() > 0.9
    assert table["rejection_rate"].iloc[-1] > 0.8
    assert model.ratio in " ".join(str(calibration).split())


@pytest.mark.slow
def test_plots_and_the_report(model):
    result = model().fit()
    assert result.plot_effects().get_xscale() == "log"
    page = result.report()
    assert f"Effects are {model.ratio}s" in page
    assert "least squares" not in page


def test_influence_is_near_the_change_on_leaving_a_row_out(make, patients):
    result = make("Surv(time, event)", block="m0").fit()
    pulls = result.influence()
    row = pulls["direct", "a"].abs().idxmax()
    change = (
        result.params - make("Surv(time, event)", block="m0", data=patients.drop(row)).fit().params
    )
    np.testing.assert_allclose(pulls.loc[row], change / result.bse, rtol=0.25)


def test_arrays_updates_and_the_command_line(make, patients, tmp_path, capsys):
    expected = make("Surv(time, event)").fit().params.to_numpy()
    values = patients.filter(regex=r"^m\d")
    arrays = mf.Model.from_arrays(
        patients.a, values, patients[["time", "event"]], patients.age, family="cox"
    )
    np.testing.assert_allclose(arrays.fit().params, expected)
    changed = make("ill", family="binomial").update("Surv(time, event=event) ~ .", family=None)
    np.testing.assert_allclose(
        changed.update(". ~ . + strata(site)").update(". ~ . - strata(site)").fit().params, expected
    )
    patients.to_csv(path := tmp_path / "data.csv", index=False)
    lines = "m0 ~ a; ill ~ a + m0"
    assert (
        main(["fit", str(path), lines, "--case-control", "--exponentiate", "--format", "json"]) == 0
    )
    found = json.loads(capsys.readouterr().out)
    table = pd.crosstab(patients.a, patients.ill).to_numpy()
    assert found["effects"][2]["estimate"] == pytest.approx(
        table[0, 0] * table[1, 1] / table[0, 1] / table[1, 0]
    )
    assert (found["family"], found["n_events"]) == ("binomial", patients.ill.sum())


@pytest.mark.parametrize(
    ("options", "outcome"),
    [
        ({"family": "binomial"}, "Y"),
        ({"family": "poisson"}, "Y"),
        ({"family": "cox"}, "Surv(time, event)"),
        ({"case_control": True}, "Y"),
    ],
)
def test_simulated_data_have_the_effects_that_they_claim(options, outcome):
    data, truth = mf.simulate(6000, 3, beta=[0.6, 0.3, 0], theta=[0.5, 0, 0.4], **options)
    result = mf.Model(f"M = starts_with('M'); M ~ A; {outcome} ~ A + M", data=data, **options).fit()
    assert (abs(result.params - truth) < 3 * result.bse).all()


@pytest.mark.slow
def test_sampling_on_the_outcome_invents_no_mediation():
    rng, rejected = np.random.default_rng(0), []
    for _ in range(150):
        a, m = rng.integers(0, 2, 40_000), rng.normal(size=40_000)
        data = pd.DataFrame(
            {"a": a, "m": m, "y": 1 * (rng.logistic(size=40_000) < -5.5 + 1.1 * a + 0.9 * m)}
        )
        sample = data.groupby("y").head(350)
        rejected.append(
            mf.Model("m ~ a; y ~ a + m", data=sample, case_control=True).fit().test.pvalue < 0.05
        )
    assert np.mean(rejected) < 0.05 + 2 * np.sqrt(0.05 * 0.95 / 150)
    assert "case_control=True" in mf.Model("m ~ a; y ~ a + m", data=sample).fit().notes[0]
