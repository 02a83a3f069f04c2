import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import medformula as mf

ONE = "m ~ a + c; {} ~ a + m + c"
MANY = "M = starts_with('g') + m; M ~ a + c; {} ~ a + M + c"
KINDS = [("y", None), ("ill", "binomial"), ("visits", "poisson"), ("Surv(time, died)", None)]


def test_weighted_least_squares(study):
    result = mf.Model(ONE.format("y"), data=study, weights="w").fit()
    first, second, total = (
        smf.wls(formula, study, weights=study.w).fit(cov_type="HC1")
        for formula in ("m ~ a + c", "y ~ a + m + c", "y ~ a + c")
    )
    expected = [first.params.a * second.params.m, second.params.a, total.params.a]
    np.testing.assert_allclose(result.params, expected)
    np.testing.assert_allclose(result.bse.iloc[1:], [second.bse.a, total.bse.a], rtol=0.01)
    assert f"{study.w.sum() ** 2 / (study.w**2).sum():.0f}" in str(result.summary())


@pytest.mark.parametrize(("outcome", "family"), [("ill", "Binomial"), ("visits", "Poisson")])
def test_weighted_likelihood(study, outcome, family):
    result = mf.Model(ONE.format(outcome), data=study, weights="w", family=family.lower()).fit()
    glm = smf.glm(
        f"{outcome} ~ a + m + c", study, family=getattr(sm.families, family)(), var_weights=study.w
    ).fit(cov_type="HC0")
    assert result.params.iloc[1] == pytest.approx(glm.params.a)
    assert result.bse.iloc[1] == pytest.approx(glm.bse.a, rel=0.02)


def test_weighted_cox_is_the_fit_to_repeated_rows(study):
    result = mf.Model(ONE.format("Surv(time, died)"), data=study, weights="w").fit()
    rows = study.loc[study.index.repeat(study.w)]
    fit = smf.phreg("time ~ a + m + c", rows, status=rows.died, ties="breslow").fit()
    assert result.params.iloc[1] == pytest.approx(fit.params[0], abs=1e-6)


@pytest.mark.parametrize(("outcome", "family"), KINDS)
def test_scaling_the_weights_changes_nothing(study, outcome, family):
    one, other = (
        mf.Model(MANY.format(outcome), data=study, weights=w, family=family).fit(cluster="home")
        for w in ("w", study.w.to_numpy() * 1e4)
    )
    np.testing.assert_allclose(one.params, other.params, rtol=1e-6)
    np.testing.assert_allclose(one.bse, other.bse, rtol=1e-6)
    assert str(pickle.loads(pickle.dumps(one))) == str(one)


def test_zero_weights_drop_rows(study):
    study.loc[:19, "w"] = 0
    result = mf.Model(ONE.format("y"), data=study, weights="w").fit()
    same = mf.Model(ONE.format("y"), data=study[20:], weights="w").fit()
    np.testing.assert_allclose(result.bse, same.bse)
    assert result.nobs == 280
    assert any("20 rows" in note and "weight" in note for note in result.notes)


@pytest.mark.parametrize(("value", "word"), [(-1.0, "negative"), (np.nan, "missing")])
def test_bad_weights(study, value, word):
    study["w"] = study.w.where(study.index != 4, value)
    with pytest.raises(mf.DataError, match=word):
        mf.Model(ONE.format("y"), data=study, weights="w").fit()


def test_scans_single_mediators_and_calibration_use_the_weights(study):
    model = mf.Model(MANY.format("y"), data=study, weights="w")
    scan = model.scan({"one": ["m"]}).tidy()
    alone = mf.Model(ONE.format("y"), data=study, weights="w").fit()
    assert scan["estimate"].item() == pytest.approx(alone.params.iloc[0])
    assert model.fit().mediators(test=True)["q_value"].idxmin() == "m"
    assert list(alone.calibrate(5, n_jobs=1).tidy()["replications"]) == [5] * 11
