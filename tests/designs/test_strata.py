"""Strata, matched sets and fixed effects."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.discrete.conditional_models import ConditionalLogit

import medformula as mf
from medformula.simulation.outcomes import Redrawn

COX = "Surv(time, dead)"


def grouped(seed, groups, size, p=1, beta=0.0):
    """Groups differ in the exposure, the mediators and the hazard."""
    rng, n = np.random.default_rng(seed), groups * size
    shared = np.linspace(-1.7, 1.7, groups).repeat(size)
    a = rng.binomial(1, 1 / (1 + np.exp(-1.2 * shared)))
    values = (0.8 * shared + beta * a)[:, None] + rng.normal(size=(n, p))
    risk = 0.3 * a + 0.5 * values[:, 0] + 0.3 * shared
    time, end = rng.exponential(np.exp(-risk)), rng.exponential(1.5, n)
    data = pd.DataFrame(values).add_prefix("m").rename(columns={"m0": "m"})
    return data.assign(
        group=np.arange(n) // size,
        a=a,
        time=np.minimum(time, end),
        dead=time < end,
        y=risk + rng.normal(size=n),
        visits=rng.poisson(np.exp(risk + 1)),
        w=rng.uniform(1, 3, n),
    )


@pytest.mark.parametrize(("groups", "size"), [(6, 100), (5000, 2)])
def test_strata_invent_no_mediation(model, warnings_of, groups, size):
    result = model(COX, data := grouped(0, groups, size), "+ strata(group)").fit()
    assert smf.ols("m ~ a", data).fit().tvalues["a"] > 3
    assert abs(result.tvalues.iloc[0]) < 2
    within = data[["a", "m"]] - data.groupby("group")[["a", "m"]].transform("mean")
    assert result.mediators()["beta"].item() == pytest.approx(np.polyfit(within.a, within.m, 1)[0])
    assert warnings_of(result) == ""


@pytest.mark.parametrize("p", [1, 200])
@pytest.mark.parametrize("weights", [None, "w"])
def test_strata_are_covariates_of_the_mediators(assert_same, p, weights):
    data = grouped(1, 6, 40, p, beta=0.5)
    block, outcome = "M = starts_with('m')", f"{COX} ~ a + M + strata(group)"
    result = mf.Model(block, "M ~ a", outcome, data=data, weights=weights).fit()
    first = smf.wls("m ~ a + C(group)", data, weights=data.w if weights else 1.0)
    first, own = first.fit(cov_type="HC1" if weights else "nonrobust"), result.mediators().loc["m"]
    assert [own.beta, own.beta_std_error] == pytest.approx([first.params["a"], first.bse["a"]])
    for lines in (("M ~ a + C(group)", outcome), ("M ~ strata(group) + a", outcome)):
        other = mf.Model(block, *lines, data=data, weights=weights, exposure="a").fit()
        assert_same(result, other, rtol=1e-5)


def test_every_way_to_write_strata(model, assert_same):
    data = grouped(2, 6, 50)
    expected = model(COX, data, "+ strata(group)")
    both = mf.Model(f"m ~ a + strata(group); {COX} ~ a + m + strata(group)", data=data)
    lent = mf.Model(f"m ~ a + strata(group); {COX} ~ a + m + covariates", data=data)
    for each in (both, lent, model(COX, data).update(". ~ . + strata(group)")):
        assert_same(each.fit(), expected.fit())
        assert "m ~ a + strata(group)" in str(each)
    assert "holds for the outcome's too" in lent.fit().notes[0]
    assert_same(both.update(". ~ . - strata(group)").fit(), model(COX, data).fit())
    assert "The analysis was stratified by group" in expected.fit().report(sensitivity=False)


def test_robust_errors_sum_over_small_strata(model):
    twins = model(COX, grouped(3, 1500, 2, beta=0.5), "+ strata(group)")
    for errors in ({"cov_type": "HC1"}, {"cluster": "group"}):
        np.testing.assert_allclose(twins.fit(**errors).bse, twins.fit().bse, rtol=0.05)


@pytest.mark.slow
def test_twins_with_many_mediators_have_no_bias():
    lines = f"M = starts_with('m'); M ~ a; {COX} ~ a + M + strata(group)"
    fits = (mf.Model(lines, data=grouped(seed, 300, 2, 200)).fit() for seed in range(20))
    assert abs(np.mean([each.params.iloc[0] for each in fits])) < 0.12


def test_calibration_keeps_residuals_in_their_strata(model):
    analysis = model(COX, grouped(4, 300, 2), "+ strata(group)").fit()._analysis
    redrawn = Redrawn.like(analysis.estimate, analysis.design.equations, robust=False)
    order = redrawn._shuffles(np.random.default_rng(0))[0].order
    assert (order // 2 == np.arange(600) // 2).all()
    assert 200 < (order != np.arange(600)).sum() < 400


@pytest.mark.parametrize("term", ["C(group)", "C(group, Sum)"])
def test_pair_effects_with_clusters_give_the_errors_of_differences(term):
    data = grouped(5, 100, 2, beta=0.5)
    result = mf.Model(f"m ~ a + {term}; y ~ a + m + {term}", data=data).fit(cluster="group")
    gaps = data.groupby("group")[["a", "m", "y"]].diff().dropna()
    first, second, total = (
        smf.ols(f"{formula} - 1", gaps).fit(cov_type="HC1")
        for formula in ("m ~ a", "y ~ a + m", "y ~ a")
    )
    assert result.bse.iloc[2] == pytest.approx(total.bse["a"])
    assert result.bse.iloc[1] == pytest.approx(second.bse["a"], rel=0.02)
    own = result.mediators(test=True).iloc[0]
    assert own.beta_std_error == pytest.approx(first.bse["a"])
    assert own.theta_std_error == pytest.approx(second.bse["m"], rel=0.15)
    assert own.theta_conf_high - own.theta_debiased < 2.1 * own.theta_std_error


@pytest.mark.parametrize("p", [1, 8])
def test_so_do_those_of_a_poisson_model(p):
    data = grouped(6, 100, 2, p)
    lines = "M = starts_with('m'); M ~ a + C(group); visits ~ a + M + C(group)"
    counts = mf.Model(lines, data=data, family="poisson")
    formula = f"visits ~ a + C(group) + {' + '.join(data.filter(regex='^m'))}"
    errors = {"groups": data.group, "use_correction": False}
    plain = smf.glm(formula, data, family=sm.families.Poisson())
    plain = plain.fit(cov_type="cluster", cov_kwds=errors).bse["a"]
    # Only the few columns that are no fixed effects raise it. With those it would be √2 or more.
    assert 1 < counts.fit("mle", cluster="group").bse.iloc[1] / plain < (1.02 if p == 1 else 1.3)


@pytest.fixture(scope="module")
def nested():
    """Two controls for each case, from those still at risk. a does not move m."""
    rng, n = np.random.default_rng(0), 2000
    a, m = rng.binomial(1, 0.5, n), rng.normal(size=n)
    time = rng.exponential(np.exp(-a - 0.8 * m))
    order = np.argsort(time)
    rows = np.ravel([(order[k], *rng.choice(order[k + 1 :], 2, False)) for k in range(200)])
    data = pd.DataFrame({"id": rows, "a": a[rows], "m": m[rows], "own": time[rows], "one": 1})
    data = data.assign(case=np.tile([1, 0, 0], 200), set=np.arange(600) // 3)
    return data.assign(matched=data.groupby("set").own.transform("min"), later=2 - data.case)


@pytest.mark.parametrize("time", ["one", "matched", "later", "own"])
def test_matched_sets_written_as_a_cox_model(model, nested, assert_same, warnings_of, time):
    data = nested.drop([0, 4, 5, 9, 13])
    result = model(f"Surv({time}, case)", data, "+ strata(set)").fit()
    assert_same(result, model("case", data, "+ strata(set)", case_control=True).fit())
    assert "as with case_control=True" in " ".join(result.notes)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    assert "censored" not in str(result) + result.report(sensitivity=False)


def test_their_total_is_that_of_conditional_logistic_regression(model, nested, warnings_of):
    result = model("Surv(one, case)", nested, "+ strata(set)").fit()
    total = ConditionalLogit(nested.case, nested[["a"]], groups=nested.set).fit(method="newton")
    assert result.params.iloc[2] == pytest.approx(total.params["a"])
    assert nested.id.duplicated().sum() > 30
    assert warnings_of(result) == ""


def test_where_they_cannot_be_fitted_as_matched_there_is_a_warning(model, nested, warnings_of):
    split = model("Surv(one, case)", nested, "+ strata(set)").fit(cluster="id")
    for result in (split, model("Surv(one, case)", nested).fit()):
        assert "pass case_control=True" in warnings_of(result)


def test_a_subject_twice_in_one_set(model, nested, warnings_of):
    twice = pd.concat([nested, nested[:60]], ignore_index=True)
    assert "within matched sets" in warnings_of(
        model("case", twice, "+ strata(set)", case_control=True).fit()
    )


def test_a_cohort_of_twins_is_no_matched_sample(model):
    data = grouped(7, 300, 2).assign(one=1)
    result = model("Surv(one, dead)", data, "+ strata(group)").fit()
    reference = sm.PHReg(data.one, data[["a", "m"]], data.dead, strata=data.group, ties="efron")
    assert result.params.iloc[1] == pytest.approx(reference.fit().params[0])
