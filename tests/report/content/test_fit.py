"""The summary of a fit."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from sksurv.datasets import load_breast_cancer

import medformula as mf
from medformula.analysis.findings import Findings

ORDINARY = "Total, ordinary regression"


def figures(summary, row):
    line = next(line for line in str(summary).splitlines() if line.startswith(row))
    return [float(each) for each in re.findall(r"\d+\.\d+", line)[:3]]


def test_an_ordinary_summary_fits_in_40_lines():
    tumours, times = load_breast_cancer()
    tumours = tumours.assign(days=times["t.tdm"], metastasis=times["e.tdm"])
    tumours.loc[:3, "size"] = tumours.loc[5:9, "X200726_at"] = np.nan
    lines = (
        "M = starts_with('X'); M ~ er + age + size; Surv(days, metastasis) ~ er + M + covariates"
    )
    result = mf.Model(lines, data=tumours, impute="median").fit(cluster=tumours.index // 10)
    short, long = str(result), str(result.summary(details=True))
    assert len(short.splitlines()) <= 40
    for part in ("only 20 clusters", "Test of no mediation", "Proportion", "Leading mediators"):
        assert part in short
    assert "5 values imputed" in short
    assert "dropped: 4" in short
    for part in ("Diagnostics", "Proportional hazards ", "Dropped 4 of 198 rows", "|z| ="):
        assert part in long
        assert part not in short


def test_a_note_that_bears_on_the_reading_stays_in_the_short_summary(paper, words):
    assert "neither risk ratios nor natural effects" in words(paper("ill", family="binomial").fit())


@pytest.mark.parametrize(
    ("outcome", "family", "theirs"),
    [("ill", "binomial", sm.families.Binomial()), ("visits", "poisson", sm.families.Poisson())],
)
@pytest.mark.parametrize("clustered", [False, True])
def test_the_ordinary_total_is_that_of_statsmodels(
    paper, trial, outcome, family, theirs, clustered
):
    ours = {"cluster": "family"} if clustered else {"cov_type": "nonrobust"}
    options = {"cov_type": "cluster", "cov_kwds": {"groups": trial.family}} if clustered else {}
    plain = smf.glm(f"{outcome} ~ a + age", trial, family=theirs).fit(**options)
    result = paper(outcome, family=family).fit(**ours)
    row = Findings(result._analysis, 0.05).ordinary.iloc[0]
    assert (row["estimate"], row["std_error"]) == pytest.approx((plain.params["a"], plain.bse["a"]))
    assert figures(result, ORDINARY)[0] == pytest.approx(np.exp(plain.params["a"]), abs=6e-4)


def test_the_ordinary_hazard_ratio_has_no_mediators_and_no_latent_factors(paper, trial):
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(len(trial), 40))).add_prefix("mm")
    result = paper(data=trial.join(noise), more="+ strata(site)").fit(latent=2)
    plain = smf.phreg(
        "days ~ a + age", trial, status=trial.status == "dead", strata=trial.site, ties="efron"
    ).fit()
    expected = np.exp([plain.params[0], *plain.conf_int()[0]])
    assert figures(result, ORDINARY) == pytest.approx(expected, abs=6e-4)


def test_no_ordinary_total_is_shown_where_it_is_ours(paper):
    assert ORDINARY not in str(paper("y").fit())
    assert ORDINARY not in str(paper("ill", case_control=True).fit())


@pytest.mark.parametrize("seed", range(20))
def test_the_median_follow_up_is_that_of_the_reversed_survival_curve(paper, trial, seed):
    rows = np.random.default_rng(seed).random(len(trial)) < 0.3
    data = trial.assign(days=np.ceil(trial.days / 30))
    outcome = paper(data=data)._compiled.overview().equations.outcome
    own = data[rows]
    curve = stats.ecdf(stats.CensoredData.right_censored(own.days, own.status == "dead")).sf
    assert np.isclose(curve.probabilities, 0.5).sum() == 0
    expected = np.r_[curve.quantiles[curve.probabilities < 0.5], np.nan][0]
    assert outcome.median_follow_up(rows) == pytest.approx(expected, nan_ok=True)


def test_follow_up_runs_from_entry_and_is_the_plain_median_of_the_censored(paper, trial, words):
    alive = trial.status == "alive"
    data = trial.assign(start=trial.age, stop=trial.age + np.where(alive, trial.days, 0.5))
    data = data.drop(data.index[alive][: alive.sum() % 2])  # an even number has two middles
    model = paper("Surv(start, stop, status == 'dead')", terms="a", data=data)
    median = data.days[data.status == "alive"].median()
    assert model._compiled.overview().equations.outcome.median_follow_up() == pytest.approx(median)
    assert f"median follow-up {median:.0f} (stop − start)" in words(model)


@pytest.mark.parametrize(
    ("time", "labels", "ending"),
    [
        ("days", {}, r"\d days"),
        ("days / 365.25", {}, r"\d \(days / 365.25\)"),
        ("dose", {"dose": "Follow-up (years)"}, r"\d years"),
    ],
)
def test_follow_up_has_a_unit_only_where_the_name_gives_it(paper, words, time, labels, ending):
    model = paper(f"Surv({time}, status == 'dead')", labels=labels)
    assert re.search(rf"median follow-up [\d.,]*{ending}", words(model))


def test_follow_up_is_not_reached_without_censoring(paper, words):
    assert "median follow-up not reached" in words(paper("Surv(days, days > 0)"))


@pytest.mark.parametrize("shape", [1.0, 1.4])
def test_the_test_of_proportional_hazards_agrees_with_schoenfeld_residuals(paper, trial, shape):
    rng = np.random.default_rng(2)
    time = rng.exponential(size=len(trial)) ** np.where(trial.a, shape, 1.0)
    data = trial.assign(days=time, status="dead")
    plain = smf.phreg("days ~ a + age + m0 + m1 + m2", data).fit()
    scaled = plain.schoenfeld_residuals @ plain.cov_params()[:, 0]
    expected = abs(stats.linregress(stats.rankdata(time), scaled).rvalue) * np.sqrt(len(time))
    result = paper(data=data).fit()
    p_value = Findings(result._analysis, 0.05).hazards_p_value
    assert stats.norm.isf(p_value / 2) == pytest.approx(expected, abs=0.5)
    assert (p_value < 0.05) == (shape > 1)
    assert "Test of proportional hazards" in result.table().as_text(999)
