import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.discrete.conditional_models import ConditionalLogit

import medformula as mf
from medformula.equations import Outcome, Sampling
from medformula.equations.families import BINOMIAL, CONDITIONAL, COX, POISSON, Reduction
from medformula.inference.pilots.likelihood import Penalised, penalised
from medformula.solvers import DenseColumns
from medformula.solvers.columns import Divided

COLUMNS = ["a", "m0", "age"]


def assert_sobel(result, reference, data, rtol=1e-6, strata=None, **errors):
    first = smf.ols("m0 ~ a + age" + f" + C({strata})" * bool(strata), data).fit(**errors)
    (direct, theta), (direct_error, theta_error) = (
        np.asarray(x)[:2] for x in (reference.params, reference.bse)
    )
    beta = first.params["a"]
    np.testing.assert_allclose(
        result.params, [beta * theta, direct, beta * theta + direct], rtol=1e-6
    )
    sobel = np.hypot(beta * theta_error, theta * first.bse["a"])
    np.testing.assert_allclose(result.bse[:2], [sobel, direct_error], rtol=rtol)
    assert result.method == "mle"


@pytest.mark.parametrize("errors", ["nonrobust", "HC1", "cluster"])
@pytest.mark.parametrize(
    ("outcome", "family"), [("ill", "binomial"), ("visits", "poisson"), ("ill", "poisson")]
)
def test_glm(patients, make, outcome, family, errors):
    ours = {"cluster": "family"} if errors == "cluster" else {}
    theirs = {"cov_type": errors, "cov_kwds": {"groups": patients.family} if ours else None}
    result = make(outcome, "+ offset(log(years))", "m0", family=family).fit(cov_type=errors, **ours)
    law, X = getattr(sm.families, family.capitalize())(), sm.add_constant(patients[COLUMNS], False)
    reference = sm.GLM(patients[outcome], X, law, offset=np.log(patients.years)).fit(
        tol=1e-13, **theirs
    )
    if errors == "HC1":  # statsmodels leaves out the factor that makes HC0 into HC1
        reference = type(
            "Scaled", (), {"params": reference.params, "bse": reference.bse * (300 / 296) ** 0.5}
        )
    assert_sobel(result, reference, patients, **theirs)


@pytest.mark.parametrize("time", ["time", "coarse"])
@pytest.mark.parametrize("strata", [None, "site", "family"])
def test_cox(patients, make, time, strata):
    result = make(f"Surv({time}, event)", f"+ strata({strata})" * bool(strata), "m0").fit()
    layers = patients[strata] if strata else None
    reference = sm.PHReg(
        patients[time], patients[COLUMNS], patients.event, strata=layers, ties="efron"
    )
    assert_sobel(result, reference.fit(), patients, strata=strata)


def test_clustered_cox(patients, make):
    # statsmodels gives no score to those who leave before the first event.
    data = patients[patients.time >= patients.time[patients.event == 1].min()]
    result, n = make("Surv(time, event)", block="m0", data=data).fit(cluster="family"), len(data)
    reference = sm.PHReg(data.time, data[COLUMNS], data.event).fit(groups=data.family.to_numpy())
    assert result.bse.iloc[1] == pytest.approx(
        reference.bse[0] * (100 / 99 * (n - 1) / (n - 4)) ** 0.5
    )


def test_a_single_mediator_among_few_gets_walds_test(patients, make):
    table = make("Surv(time, event)", block="m0 + m1 + m5").fit().mediators(test=True)
    reference = sm.PHReg(
        patients.time, patients[["m0", "m1", "m5", "a", "age"]], patients.event
    ).fit()
    np.testing.assert_allclose(
        table["p_value"], np.maximum(table["beta_p_value"], reference.pvalues[:3]), rtol=1e-5
    )


@pytest.mark.parametrize("size", [2, 3, 10, None])
def test_case_control(patients, make, size):
    data = patients.assign(set=np.arange(300) // (size or 300))
    result = make("ill", "+ strata(set)" * bool(size), "m0", data=data, case_control=True).fit()
    for effect, columns in (("direct", COLUMNS), ("total", ["a", "age"])):
        if size:
            with pytest.warns(UserWarning, match="Dropped") if size < 10 else np.errstate():
                reference = ConditionalLogit(data.ill, data[columns], groups=data.set)
        else:
            reference = sm.Logit(data.ill, sm.add_constant(data[columns]))
        reference = reference.fit(method="newton", disp=False)
        assert result.params[effect, "a"] == pytest.approx(reference.params["a"], rel=1e-6)
        assert result.bse[effect, "a"] == pytest.approx(reference.bse["a"], rel=1e-4)


@pytest.mark.parametrize("family", [BINOMIAL, POISSON, COX, CONDITIONAL], ids=lambda f: f.name)
def test_the_working_problem_has_the_likelihoods_slope_and_curvature(patients, family):
    sets = np.arange(300) // 3
    values = (
        1.0 * (np.arange(300) % 3 == 0) if family is CONDITIONAL else patients.event.to_numpy(float)
    )
    outcome = Outcome(values, time=patients.time.to_numpy(), family=family)
    likelihood = family.likelihood(
        outcome, Sampling(strata=sets if family is CONDITIONAL else sets % 2)
    )
    rows, at = patients[["a", "m0", "m1"]].to_numpy().T, 0.5 * patients.m2.to_numpy()
    local, step = likelihood(at), 1e-5
    reduction = Reduction(local)
    mapped = reduction.apply(rows)
    moved = [(likelihood(at + step * x), likelihood(at - step * x)) for x in rows]
    slope = [(down.loss - up.loss) / (2 * step) for up, down in moved]
    curvature = [rows @ (down.score - up.score) / (2 * step) for up, down in moved]
    np.testing.assert_allclose(mapped @ reduction.residual, slope, rtol=1e-6)
    np.testing.assert_allclose(reduction.row_scores(mapped).sum(axis=1), slope, rtol=1e-6)
    np.testing.assert_allclose(reduction.variance(mapped), curvature, rtol=1e-6)
    np.testing.assert_allclose(reduction.responding(mapped) @ mapped.T, curvature, rtol=1e-6)
    np.testing.assert_allclose(rows @ reduction.adjoint(at), mapped @ at)
    design, response = local.newton_problem(rows)
    np.testing.assert_allclose(design @ design.T, curvature, rtol=1e-6)
    np.testing.assert_allclose(design @ response, slope, rtol=1e-6)
    np.testing.assert_allclose(
        local.working_weights, local.information(np.eye(300)).diagonal(), atol=1e-12
    )


def test_the_lasso_meets_statsmodels_optimality_conditions(patients, make):
    equations = make("ill", family="binomial")._compiled.design().equations
    X, base, penalty = patients.filter(regex=r"^m\d").to_numpy(), equations.baseline, 0.04
    start = Penalised(base.fit.coefficients, np.zeros(80), base.fit.local, 1.0)
    factors = np.where(np.arange(80) < 3, 0.1, 1.0)
    found = penalised(
        equations.likelihood,
        base.rows,
        Divided(DenseColumns(X), factors),
        start,
        penalty,
        lambda _: 1.0,
    )
    score = sm.Logit(patients.ill, np.c_[X, base.rows.T]).score(
        np.r_[found.theta / factors, found.free]
    )
    active = found.theta != 0
    score[:80] /= factors
    assert active.sum() > 3
    np.testing.assert_allclose(score[:80][active], 300 * penalty * np.sign(found.theta[active]))
    assert np.abs(score[:80]).max() < 300 * penalty + 1e-6
    np.testing.assert_allclose(score[80:], 0, atol=1e-6)


DEATH = "Surv(days, status == 'dead')"


@pytest.fixture
def kidney(real):
    data = real("tcga_kirc_rppa.csv.gz").dropna(subset="grade").copy()
    return data.assign(high=1 * data.grade.isin(["G3", "G4"]))


@pytest.mark.parametrize(
    ("outcome", "rest", "family", "expected"),
    [
        (DEATH, "sex", None, [0.086886, 0.040196, 0.777849, 0.183680]),
        (DEATH, "sex + strata(site)", None, [0.071114, 0.038539, 0.771858, 0.191503]),
        (DEATH, "strata(sex)", None, [0.087003, 0.040271, 0.770005, 0.183777]),
        (
            "I(status == 'dead')",
            "sex + offset(log(days))",
            "poisson",
            [0.089285, 0.041091, 0.769436, 0.183461],
        ),
    ],
)
def test_reference_values_from_r(kidney, outcome, rest, family, expected):
    lines = f"M = prot_AMPK_pT172; M ~ high + age + sex; {outcome} ~ high + M + age + {rest}"
    table = mf.Model(lines, data=kidney, family=family).fit(cov_type="nonrobust").tidy()
    np.testing.assert_allclose(table.iloc[:2, 2:4].to_numpy().ravel(), expected, atol=5e-6, rtol=0)


def test_the_logistic_reference_value(real):
    lines = (
        "job_seek ~ treat + econ_hard + sex + age; I(work1 == 'psyemp') ~ treat + job_seek + "
        "covariates"
    )
    table = mf.Model(lines, data=real("jobs.csv"), family="binomial").fit().tidy()
    expected = [0.013371, 0.012455, 0.253062, 0.157376]
    np.testing.assert_allclose(table.iloc[:2, 2:4].to_numpy().ravel(), expected, atol=5e-6, rtol=0)


def test_all_the_kidney_proteins(kidney):
    lines = f"M = starts_with('prot_'); M ~ high + age + sex; {DEATH} ~ high + M + covariates"
    model = mf.Model(lines, data=kidney, max_missing=0)
    result = model.fit()
    assert (result.n_mediators, result.n_events) == (195, 165)
    columns = kidney[["high", "age"]].assign(male=1 * (kidney.sex == kidney.sex.max()))
    plain = sm.PHReg(kidney.days, columns, 1 * (kidney.status == "dead"), ties="efron").fit()
    # The total holds the proteins fixed, which moves a hazard ratio away from 1.
    # `test_plain_cox.py` checks its digits.
    assert plain.params[0] < result.params.iloc[2] < plain.params[0] + result.bse.iloc[2]
    assert 0 < result.conf_int().iloc[0, 0] < result.params.iloc[0] < result.params.iloc[2]
    scan = model.scan({letter: mf.starts_with(f"prot_{letter}") for letter in "ABCP"})
    assert pd.notna(scan.tidy()["p_value"]).all()
