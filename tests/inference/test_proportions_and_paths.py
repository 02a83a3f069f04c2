"""The three proportions mediated, AdaFilter, any_path() and the debiased product."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, stats

import medformula as mf
from medformula.inference.testing.multiplicity import adafilter, adjusted
from tests.many.conftest import cohort, model_of


@pytest.fixture(scope="module")
def logistic():
    return model_of(cohort(), "ill ~ a + M + c", family="binomial").fit()


def test_the_kidney_values_of_r(real):
    data = real("tcga_kirc_rppa.csv.gz").dropna(subset="grade")
    data = data.copy().assign(
        high=1 * data["grade"].isin(["G3", "G4"]), dead=data["status"] == "dead"
    )
    data["entry"] = np.round(365.25 * data["age"])
    outcomes = {
        "Surv(days, dead) ~ high + M + age + sex": (0.086886, 0.040196, 0.777849),
        "Surv(days, dead) ~ high + M + age + strata(sex)": (0.087003, 0.040271, 0.770005),
        "Surv(entry, entry + days, dead) ~ high + M + age + sex": (0.094917, 0.043612, 0.764738),
    }
    for outcome, expected in outcomes.items():
        each = model_of(data, outcome, "M ~ high + age + sex", "starts_with('prot_A')").each()
        row = each.tidy().set_index("mediator").loc["prot_AMPK_pT172"]
        np.testing.assert_allclose(
            row[["estimate", "std_error", "direct"]].astype(float), expected, atol=1e-6
        )
    each = model_of(
        data, next(iter(outcomes)), "M ~ high + age + sex", "starts_with('prot_A')"
    ).each()
    for scale, expected in {"log": 0.100477, "excess": 0.143769, "difference": 0.104104}.items():
        ours = each.tidy(proportion=scale).set_index("mediator")["proportion"]["prot_AMPK_pT172"]
        alone = each["prot_AMPK_pT172"].proportion(scale)["estimate"].item()
        np.testing.assert_allclose([ours, alone], expected, atol=1e-6)


def test_the_excess_interval_is_its_range_over_the_confidence_ellipse(logistic):
    centre, covariance = logistic.params.to_numpy()[:2], logistic.cov_params().to_numpy()[:2, :2]
    root = stats.norm.ppf(0.95) * np.linalg.cholesky(covariance)

    def excess(point):
        indirect, direct = np.exp(centre + root @ point)
        return direct * (indirect - 1) / (direct * indirect - 1)

    inside = {"type": "ineq", "fun": lambda point: 1 - point @ point}
    ends = [
        side
        * optimize.minimize(
            lambda e, side=side: side * excess(e), [0, 0], constraints=inside, tol=1e-12
        ).fun
        for side in (1, -1)
    ]
    ours = logistic.proportion("excess", alpha=0.1).to_numpy()[0]
    np.testing.assert_allclose(ours, [excess(np.zeros(2)), *ends], 1e-5)


def test_the_difference_agrees_with_a_bootstrap_of_two_regressions():
    data, rng = cohort(n=3000, p=4), np.random.default_rng(0)

    def attenuation(rows):
        total, direct = (
            smf.logit(f"ill ~ a + c {more}", rows).fit(disp=0).params["a"] for more in ("", "+ m0")
        )
        return 1 - direct / total

    model = model_of(data, "ill ~ a + M + c", block="m0", family="binomial")
    estimate, low, high = model.fit().proportion("difference").to_numpy()[0]
    assert estimate == pytest.approx(attenuation(data))
    spread = np.std(
        [attenuation(data.sample(frac=1, replace=True, random_state=rng)) for _ in range(150)]
    )
    assert (high - low) / 3.92 == pytest.approx(spread, rel=0.2)


@pytest.mark.parametrize("scale", ["log", "excess", "difference"])
def test_summaries_and_tables_name_the_scale(logistic, scale):
    for shown in (logistic.summary(proportion=scale), logistic.table(proportion=scale)):
        text = " ".join(str(shown).split())
        assert f"{logistic.proportion(scale)['estimate'].item():.0%}" in text
        assert f"on the {scale} scale" in text
    assert f"on the {scale} scale" in logistic.report(proportion=scale, sensitivity=False)


def test_pooled_copies_have_every_scale(logistic):
    pooled = mf.pool(
        [
            logistic,
            model_of(
                cohort().assign(c=lambda e: e["c"] + 1e-4 * e["size"]),
                "ill ~ a + M + c",
                family="binomial",
            ).fit(),
        ]
    )
    for scale in ("log", "excess", "difference"):
        np.testing.assert_allclose(pooled.proportion(scale), logistic.proportion(scale), 0.01)


def test_adafilter_finds_what_its_published_threshold_does():
    """The paper takes the largest cut-off whose estimated rate is within the level."""
    rng = np.random.default_rng(0)
    for _ in range(20):
        p = 2 * stats.norm.sf(
            np.abs(rng.normal(size=(2, 200)) + 3.5 * (rng.random((2, 200)) < 0.3))
        )
        for level in (0.05, 0.2):
            cutoffs = {level * k / m for m in range(1, 201) for k in range(1, m + 1)}
            cutoffs = np.array(sorted(cutoffs))
            filtered, selected = (
                np.sort(e).searchsorted(cutoffs, "right") for e in (p.min(0), p.max(0))
            )
            largest = cutoffs[cutoffs * filtered <= level * selected * (1 + 1e-12)].max()
            assert ((adafilter(*p) <= level) == (p.max(axis=0) <= largest)).all()


def test_adafilter_keeps_its_rate_and_has_more_power():
    rng, means = np.random.default_rng(0), np.zeros((2, 3000))
    means[0, :40], means[1, :10], means[1, 40:70] = 4, 4, 4
    tally = []
    for _ in range(200):
        p = 2 * stats.norm.sf(np.abs(means + rng.normal(size=means.shape)))
        found, usual = adafilter(*p) < 0.05, adjusted(p.max(axis=0), "bh") < 0.05
        tally.append((found[10:].sum() / max(found.sum(), 1), found[:10].mean(), usual[:10].mean()))
    rate, power, usual_power = np.mean(tally, axis=0)
    assert rate < 0.06
    assert power > 0.7 > 0.3 > usual_power


def test_any_path_sees_paths_that_cancel():
    data = cohort().assign(y=lambda e: 0.7 * e["m0"] + 0.8 * e["m1"] + e["size"])
    result = model_of(data).fit()
    test = result.any_path()
    assert test.joint_pvalue == result.test.pvalue > 0.05
    assert test.pvalue == 2 * result.mediators(test=True)["q_value"].min() < 1e-6


def test_the_product_is_sobels_without_a_lasso():
    data = cohort()
    row = model_of(data).fit().mediators(test=True).loc["m0"]
    first = smf.ols("m0 ~ a + c", data).fit()
    second = smf.ols("y ~ a + c + m0 + m1 + m2 + m3 + m4 + m5", data).fit()
    a, b = first.params["a"], second.params["m0"]
    error = np.hypot(a * second.bse["m0"], b * first.bse["a"])
    margin = stats.t.ppf(0.975, second.df_resid) * error
    names = ["product", "product_std_error", "product_conf_low", "product_conf_high"]
    np.testing.assert_allclose(
        row[names].astype(float), [a * b, error, a * b - margin, a * b + margin]
    )


def test_the_product_is_not_shrunk_to_zero():
    table = model_of(cohort(n=150, p=200)).fit().mediators(test=True)
    assert (table["contribution"] == 0).sum() > 150
    np.testing.assert_allclose(table["product"], table["beta"] * table["theta_debiased"])
    assert table["product"].ne(0).all()
