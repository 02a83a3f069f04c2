import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from sklearn.decomposition import PCA

import medformula as mf

ONE = "m ~ a + c; {} ~ a + m + c"
MANY = "M = starts_with('g') + m; M ~ a + c; y ~ a + M + c"


def test_rho_zero_is_the_correlation_of_the_two_residuals(study):
    found = mf.Model(ONE.format("y"), data=study).fit().sensitivity()
    residuals = [smf.ols(f"{name} ~ a + c", study).fit().resid for name in "my"]
    assert found.rho_zero["a"] == pytest.approx(np.corrcoef(residuals)[0, 1])
    assert 0 < found.rho_interval["a"] < found.rho_zero["a"]
    assert found.e_values is None


def test_leaving_out_a_covariate_is_the_fit_without_it(study):
    model = mf.Model(ONE.format("y"), data=study)
    table = model.fit().sensitivity().tidy().query("analysis == 'without'")
    assert table["estimate"].item() == pytest.approx(model.update(". ~ . - c").fit().params.iloc[0])


def test_the_e_value_of_a_rate_ratio(study):
    result = mf.Model(ONE.format("visits"), data=study, family="poisson").fit()
    ratio = np.exp(result.params.iloc[0])
    value = result.sensitivity().e_values["e_value"].item()
    assert value**2 / (2 * value - 1) == pytest.approx(ratio)  # the bounding factor


@pytest.mark.parametrize(
    ("outcome", "family"), [("y", None), ("ill", "binomial"), ("Surv(time, died)", None)]
)
def test_every_form(study, outcome, family):
    result = mf.Model(MANY.replace("y ~", outcome + " ~"), data=study, family=family).fit()
    found = result.sensitivity()
    assert list(found.tidy().query("analysis == 'latent'")["value"]) == [0, 1, 2, 5, 10]
    assert str(pickle.loads(pickle.dumps(found))) == str(found)
    assert ("E-value" in found.summary().as_html()) == (outcome != "y")
    assert "ρ" in found.plot().get_xlabel()


def test_a_latent_factor_is_the_leading_principal_component(study):
    columns = study.filter(regex="^(g|m$)")
    design = np.c_[np.ones(len(study)), study.a, study.c]
    rest = columns - design @ np.linalg.lstsq(design, columns, rcond=None)[0]
    study["pc"] = PCA(1, svd_solver="full").fit_transform(rest / rest.std())[:, 0]
    model = mf.Model(MANY, data=study)
    # More penalties are lowered beside a factor than beside a covariate, so none is here.
    by_hand = model.update("y ~ . + pc").fit(balance=False).params.iloc[0]
    assert model.fit(latent=1, balance=False).params.iloc[0] == pytest.approx(by_hand, abs=1e-3)
    # In a scan the factor comes from all the mediators, and not from the set.
    row = model.scan({"one": ["g0"]}, latent=1).tidy()
    alone = mf.Model("g0 ~ a + c; y ~ a + g0 + c + pc", data=study).fit()
    assert row["estimate"].item() == pytest.approx(alone.params.iloc[0], abs=1e-4)
    assert list(model.fit(latent=1).calibrate(3, n_jobs=1).tidy()["replications"]) == [3] * 11


def test_a_set_keeps_the_factors_of_its_scan(study):
    model, sets = mf.Model(MANY, data=study), {"four": ["m", "g0", "g1", "g2"]}
    result = pickle.loads(pickle.dumps(model.scan(sets, latent=1)["four"]))
    rows = result.sensitivity().tidy().query("analysis == 'latent'").set_index("value")
    for number in (0, 1, 2, 10):
        expected = model.scan(sets, latent=number).tidy()["estimate"].item()
        assert rows.loc[number, "estimate"] == pytest.approx(expected)
    table = result.calibrate(40, n_jobs=1).tidy()
    assert list(table["replications"]) == [40] * 11
    assert table["coverage"].mean() > 0.92


@pytest.mark.parametrize("latent", [-1, 1.5, 400])
def test_impossible_numbers_of_factors(study, latent):
    with pytest.raises(mf.MedformulaError, match="latent"):
        mf.Model(MANY, data=study).fit(latent=latent)
