import numpy as np
import pytest

import medformula as mf

LIVER = "M = starts_with('prot_'); M ~ diet + sex + litter; weight_26wk ~ diet + M + sex + litter"
LUNG = (
    "M ~ C(smoking, Treatment('never')) + age + sex",
    "fev1_pct ~ C(smoking, Treatment('never')) + M + covariates",
)


def test_do_liver(real):
    result = mf.Model(LIVER, data=real("do_liver.csv.gz")).fit()
    assert (result.nobs, result.n_mediators, result.method) == (192, 4486, "debiased")
    assert result.params["total"].item() == pytest.approx(6.261506, abs=1e-6)
    assert result.bse["total"].item() == pytest.approx(0.981421, abs=1e-6)
    assert max(map(len, str(result.summary()).splitlines())) <= 80
    # A separate prototype gave these.
    assert (result.params.iloc[0], result.bse.iloc[0]) == pytest.approx((3.5889, 2.0809), abs=5e-5)


@pytest.mark.parametrize("block", ["starts_with('met_')", "log1p(starts_with('met_'))"])
def test_gastrectomy(real, block):
    result = mf.Model(
        f"M = {block}",
        "M ~ C(group, Treatment('Healthy')) + age + sex",
        "bmi ~ C(group, Treatment('Healthy')) + M + covariates",
        data=real("gastrectomy.csv.gz"),
    ).fit()
    assert result.n_mediators == 524 - 106
    assert any("106 mediators" in note for note in result.notes)
    assert result.params["total"].item() == pytest.approx(-2.886258, abs=1e-6)
    assert result.bse["total"].item() == pytest.approx(0.520904, abs=1e-6)
    assert np.isfinite(result.tidy().iloc[:, 2:]).all(axis=None)
    assert "met_C00628_2,5-Dihydroxybenzoate" in result.mediators().index


def test_tcga_names_its_gaps_and_fits_without_them(real):
    data = real("tcga_luad_rppa.csv.gz")
    with pytest.raises(mf.DataError, match=r"prot_ARID1A.*max_missing=.*impute="):
        mf.Model("M = starts_with('prot_')", *LUNG, data=data).fit()
    complete = list(data.filter(like="prot_").dropna(axis=1))
    result = mf.Model(*LUNG, data=data, groups={"M": complete}).fit()
    assert (result.nobs, result.n_mediators) == (148, 195)
    np.testing.assert_allclose(result.params["total"], [-17.646311, -14.532627], atol=1e-6)
    np.testing.assert_allclose(result.bse["total"], [7.623687, 6.945538], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "exposure", "mediator", "outcome", "covariates", "estimates", "errors"),
    [
        (
            *("jobs", "treat", "job_seek", "depress2", "+ econ_hard + sex + age"),
            [-0.015745, -0.040265, -0.056009],
            [0.012489, 0.043506, 0.045164],
        ),
        (
            *("framing", "treat", "emo", "immigr", "+ age + educ + gender + income"),
            [0.233077, 0.184442, 0.417519],
            [0.067766, 0.114324, 0.127585],
        ),
        (
            *("framing", "treat", "p_harm", "immigr", "+ age + educ + gender + income"),
            [0.124853, 0.292666, 0.417519],
            [0.069737, 0.108437, 0.127585],
        ),
        (
            *("tal_or", "cond", "pmi", "reaction", ""),
            [0.241335, 0.254354, 0.495690],
            [0.128011, 0.255823, 0.277545],
        ),
        (
            *("tal_or", "cond", "import", "reaction", ""),
            [0.252095, 0.243595, 0.495690],
            [0.132744, 0.253219, 0.277545],
        ),
    ],
)
def test_classic_sets(real, name, exposure, mediator, outcome, covariates, estimates, errors):
    result = mf.Model(
        f"{mediator} ~ {exposure} {covariates}",
        f"{outcome} ~ {exposure} + {mediator} {covariates}",
        data=real(f"{name}.csv"),
    ).fit()
    np.testing.assert_allclose(result.params, estimates, atol=5e-7, rtol=0)
    np.testing.assert_allclose(result.bse, errors, atol=5e-7, rtol=0)


def test_two_mediators_of_tal_or(real):
    lines = "pmi + import ~ cond", "reaction ~ cond + pmi + import"
    result = mf.Model(*lines, data=real("tal_or.csv")).fit()
    np.testing.assert_allclose(result.mediators()["contribution"], [0.188955, 0.203344], atol=5e-7)
    assert (result.params.iloc[1], result.bse.iloc[1]) == pytest.approx(
        (0.103391, 0.239099), abs=5e-7
    )


JOBS = "job_seek ~ treat + econ_hard + sex + age; depress2 ~ treat {} job_seek + covariates"


def test_weighted_jobs(real):
    data = real("jobs.csv")
    weights = 1 + data["econ_hard"] * (1 + data["sex"])
    result = mf.Model(JOBS.format("+"), data=data, weights=weights).fit()
    np.testing.assert_allclose(result.params[:2], [-0.012153, -0.032916], atol=5e-7)
    np.testing.assert_allclose(result.bse[:2], [0.014354, 0.051403], rtol=0.02)


def test_interaction_in_jobs(real):
    table = mf.Model(JOBS.format("*"), data=real("jobs.csv")).fit().decomposition()
    effects = ["pure_indirect", "total_indirect", "pure_direct", "total_direct"]
    expected = [-0.019778, -0.014034, -0.041979, -0.036236]
    np.testing.assert_allclose(table.set_index("effect")["estimate"][effects], expected, atol=1e-6)


def test_rho_in_framing(real):
    lines = "emo ~ treat + age + educ + gender + income; immigr ~ treat + emo + covariates"
    found = mf.Model(lines, data=real("framing.csv")).fit().sensitivity()
    assert found.rho_zero.item() == pytest.approx(0.490990, abs=5e-7)
