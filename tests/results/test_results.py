import html
import pickle
import re

import numpy as np
import pandas as pd
import pytest

import medformula as mf
from medformula.inference.testing.proportion import Share, proportions

LINES = "M = starts_with('cg'); M ~ smoking + age + sex; fev1 ~ smoking + M + covariates"


@pytest.fixture(scope="module")
def result():
    return mf.Model(LINES, data=mf.example_data()).fit()


def words(result, **options):
    return " ".join(result.summary(**options).as_text().split())


def simple(indirect, direct, n=400):
    rng = np.random.default_rng(0)
    a = rng.integers(2, size=n)
    m = a + rng.normal(size=n)
    data = pd.DataFrame({"a": a, "m": m, "y": direct * a + indirect * m + rng.normal(size=n)})
    return mf.Model("m ~ a; y ~ a + m", data=data).fit()


def test_tidy_and_the_statsmodels_names_agree(result):
    table = result.tidy(alpha=0.1)
    assert list(table) == [
        *("effect", "term", "estimate", "std_error"),
        *("statistic", "p_value", "conf_low", "conf_high"),
    ]
    assert list(result.params.index) == [
        (effect, "smoking[T.smoker]") for effect in ("indirect", "direct", "total")
    ]
    np.testing.assert_array_equal(result.tvalues, result.params / result.bse)
    np.testing.assert_allclose(np.diag(result.cov_params()), table["std_error"] ** 2)
    np.testing.assert_array_equal(result.conf_int(0.1), table[["conf_low", "conf_high"]])
    assert table["conf_high"][0] - table["estimate"][0] == pytest.approx(
        1.6448536 * table["std_error"][0]
    )
    assert result.test.pvalue == result.pvalues.iloc[0]


@pytest.mark.parametrize("alpha", [0, 1, 95, "0.05", None])
def test_alpha_is_checked(result, alpha):
    with pytest.raises(mf.MedformulaError, match="between 0 and 1"):
        result.tidy(alpha)


def test_changing_what_is_returned_leaves_the_result_alone(result):
    before = result.summary().as_text()
    for table in (result.tidy(), result.mediators(), result.cov_params()):
        table.iloc[0, 2] = 99.0
    result.notes.append("x")
    assert result.summary().as_text() == before


def test_mediators_are_in_their_own_units(result):
    data = mf.example_data()
    data["cg00057"] *= 100
    table, rescaled = result.mediators(), mf.Model(LINES, data=data).fit().mediators()
    assert list(table)[:5] == ["beta", "beta_p_value", "theta", "selected", "contribution"]
    assert rescaled["beta"]["cg00057"] == pytest.approx(100 * table["beta"]["cg00057"])
    np.testing.assert_allclose(rescaled["contribution"], table["contribution"], atol=1e-12)
    assert table["selected"].sum() == result.diagnostics["s_M"]


def test_the_summary_has_every_part_in_every_form(result):
    summary = result.summary()
    for form in (str(summary), summary.as_html(), summary.as_latex(), summary.as_markdown()):
        for part in ("fev1", "reference: never", "Indirect", "no mediation", "cg00057", "480 used"):
            assert part in form
    assert str(result) == repr(result) == summary.as_text()
    assert result._repr_html_() == summary.as_html()


def test_an_awkward_name_shows_as_typed_wherever_it_stands():
    odd = "<b>[red]_$x%"
    data = mf.example_data().iloc[:, :70]
    for column in ("fev1", "smoking", "age", "cg00057"):
        lines = "M = between('cg00050', 'cg00060'); M ~ smoking + age; fev1 ~ smoking + M + age"
        model = mf.Model(lines.replace(column, f"`{odd}`"), data=data.rename(columns={column: odd}))
        summary = model.fit().summary()
        assert odd in summary.as_text()
        assert "<b>" not in summary.as_html()
        assert odd in html.unescape(re.sub("<[^>]*>", "", summary.as_html()))


def test_proportion_mediated_is_given_only_where_it_means_something():
    assert "opposite signs" in words(simple(1.0, -0.4))
    assert "total effect may be zero" in words(simple(0.5, -0.5))
    fitted = simple(0.5, 0.5)
    share = fitted.params.iloc[0] / fitted.params.iloc[2]
    assert f"Proportion mediated {share:.0%} (95% CI" in words(fitted)


def test_the_interval_of_the_proportion_inverts_a_test():
    estimates, covariance = np.array([1.0, 3.0]), np.array([[0.2, 0.05], [0.05, 0.4]])
    share = Share.by_term(estimates[:1], estimates[1:], covariance, np.array(np.inf))
    for (end,) in proportions(share, "log", 0.05)[1:]:
        contrast = np.array([1, -end])
        assert (contrast @ estimates) ** 2 == pytest.approx(
            1.959964**2 * contrast @ covariance @ contrast
        )


def test_a_model_prints_its_roles_before_any_fit():
    data = mf.example_data()
    data.loc[:2, "age"] = np.nan
    text = " ".join(str(mf.Model(LINES, data=data)).split())
    for part in ("fev1 ~ smoking + M + age + sex", "1,000 in M", "477 used of 480"):
        assert part in text


def test_formulas_see_the_callers_names():
    def decades(years):
        return years / 10

    lines = "cg00057 ~ smoking + decades(age); fev1 ~ smoking + cg00057 + covariates"
    fitted = mf.Model(lines, data=mf.example_data()).fit()
    expected = mf.Model(lines.replace("decades(age)", "age"), data=mf.example_data()).fit()
    np.testing.assert_allclose(pickle.loads(pickle.dumps(fitted)).params, expected.params)


def test_the_example_cohort_has_the_effect_that_it_claims():
    cohorts = [mf.example_data(seed) for seed in range(20)]
    estimates = np.array([mf.Model(LINES, data=cohort).fit().params for cohort in cohorts])
    truth = list(cohorts[0].attrs["true_effects"].values())
    margin = 3 * estimates.std(axis=0, ddof=1) / np.sqrt(len(cohorts))
    assert (np.abs(estimates.mean(axis=0) - truth) < margin).all()
    pd.testing.assert_frame_equal(mf.example_data(), cohorts[0])


def test_the_proportion_mediated_and_an_interval_beyond_100(cohort, study):
    result = study("a + age", cohort.assign(y=cohort.y - 0.4 * cohort.a)).fit()
    row = result.proportion_mediated.loc["a"]
    assert row["estimate"] == pytest.approx(result.params.iloc[0] / result.params.iloc[2])
    assert row["conf_high"] > 1
    for end in row[["conf_low", "conf_high"]]:  # Fieller's: indirect − end × total is borderline
        contrast = np.array([1, 0, -end])
        z = contrast @ result.params / np.sqrt(contrast @ result.cov_params() @ contrast)
        assert abs(z) == pytest.approx(1.972, abs=1e-3)
    assert "a ratio, not a share" in str(result.summary(details=True))


def test_a_mediator_has_one_theta(real):
    lines = "M = starts_with('prot_'); M ~ diet + sex; weight_26wk ~ diet + M + sex"
    result = mf.Model(lines, data=real("do_liver.csv.gz")).fit()
    assert len(result.balanced_mediators) == result.diagnostics["n_balanced"] > 0
    text, table = result.summary(top=50).as_text(2000), result.mediators()
    for name, theta in table.loc[table["selected"], "theta"].items():
        (row,) = [line.split() for line in text.splitlines() if line.split()[:1] == [name]]
        assert float(row[2]) == pytest.approx(theta, rel=1e-3)
