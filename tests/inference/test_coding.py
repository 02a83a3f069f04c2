"""The answer does not depend on how the exposure is coded."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import medformula as mf
from tests import plain


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("unequal", [False, True])
@pytest.mark.parametrize(
    ("p", "options"),
    [
        (90, {}),
        (2, {"method": "debiased"}),
        (90, {"method": "sparse"}),
        (90, {"cov_type": "HC1"}),
        (90, {"cluster": np.arange(70) // 2}),
        (8, {"cov_type": "HC1"}),
    ],
)
def test_effects_follow_any_recoding(seed, unequal, p, options):
    A, C, M, Y = plain.draw(seed, p=p, q=3)
    rng = np.random.default_rng(seed)
    change = rng.normal(size=(3, 3)) * [1, 30, 0.01]

    def fit(exposure):
        data = pd.DataFrame(np.c_[exposure, C, Y], columns=[*"abcuvy"])
        first = "a + b + c + u" + " + v" * (not unequal)
        lines = f"P ~ {first}; Q ~ {first}; y ~ a + b + c + u + v + P + Q"
        groups = {"P": M[:, : p // 2], "Q": M[:, p // 2 :]}
        model = mf.Model(lines, data=data, groups=groups, exposure=[*"abc"])
        return model.fit(test="chi2", **options)

    one, other = fit(A), fit(A @ change + C[:, :1] * rng.normal(size=3) * [1, 30, 0.01] + 5)
    back = np.kron(np.eye(3), change)
    np.testing.assert_allclose(back @ other.params, one.params, atol=1e-7)
    np.testing.assert_allclose(
        back @ other.cov_params().to_numpy() @ back.T, one.cov_params(), atol=1e-7
    )
    blocks = [each.by_block()["estimate"].to_numpy() for each in (one, other)]
    np.testing.assert_allclose(back[:6, :6] @ blocks[1], blocks[0], atol=1e-7)
    assert other.test.pvalue == pytest.approx(one.test.pvalue, rel=1e-5)
    pd.testing.assert_series_equal(other.diagnostics.astype(float), one.diagnostics.astype(float))


def test_the_order_of_a_moderators_levels_only_turns_a_sign(real):
    data, results = real("do_liver.csv.gz"), []
    lines = (
        "M = starts_with('prot_'); M ~ diet * sex + litter; weight_26wk ~ diet * sex + M + litter"
    )
    for order in ("FM", "MF"):
        data["sex"] = pd.Categorical(data["sex"], list(order))
        results.append(mf.Model(lines, data=data, exposure=["diet", "diet:sex"]).fit())
    one, other = results
    assert one.params.iloc[1] == pytest.approx(-other.params.iloc[1])
    assert one.test.pvalue == pytest.approx(other.test.pvalue)
    pd.testing.assert_frame_equal(one.at(sex="M"), other.at(sex="M"))
    assert "diet = hf at sex = F" in one.summary().as_text(120)
    assert "diet = hf × sex = M" in one.summary().as_text(120)


@pytest.mark.parametrize(
    "forms",
    [
        [("a * age", ["a", "a:age"]), ("a * center(age)", ["a", "a:center(age)"])],
        [("dose + I(dose**2)", ["dose", "I(dose**2)"]), ("poly(dose, 2)", None)],
        [("site", None), ("C(site, Sum)", None)],
    ],
)
def test_the_default_test_ignores_centring_and_contrasts(cohort, study, forms):
    one, other = (study(terms, cohort, exposure=named).fit().test for terms, named in forms)
    assert one.kind == "chi2"
    assert one.pvalue == pytest.approx(other.pvalue)


def test_separate_exposures_get_bonferroni(cohort, study):
    two = study("a + dose", cohort, exposure=["a", "dose"])
    assert two.fit().test == two.fit(test="bonferroni").test
    result = study("site + age", cohort, exposure=["site", "age"]).fit()
    levels, variance = result.params.iloc[:2], result.cov_params().iloc[:2, :2]
    each = stats.chi2.sf(levels @ np.linalg.solve(variance, levels), 2), result.pvalues.iloc[2]
    assert result.test.pvalue == pytest.approx(min(1, 2 * min(each)))


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
@pytest.mark.parametrize(
    ("terms", "exposure", "asked", "before", "after"),
    [
        ("a * age", ["a", "a:age"], {"age": 61}, {"a": 0}, {"a": 1}),
        ("a * I(age - age.mean())", ["a", "a:I(age - age.mean())"], {"age": 9}, {"a": 0}, {"a": 1}),
        ("C(a) * site", ["C(a)", "C(a):site"], {"site": "west"}, {"a": 0}, {"a": 1}),
        ("bs(dose, df=5)", None, {"dose": (22, 30)}, {"dose": 22}, {"dose": 30}),
        ("np.log(dose)", None, {"dose": (22, 30)}, {"dose": 22}, {"dose": 30}),
        ("site", None, {"site": ("west", "south")}, {"site": "west"}, {"site": "south"}),
    ],
)
def test_at_matches_predictions(cohort, study, engine, terms, exposure, asked, before, after):
    result = study(terms, cohort, exposure=exposure, engine=engine).fit()
    table = pickled(result).at(**asked).set_index("effect")
    pd.testing.assert_frame_equal(table, result.at(asked).set_index("effect"))
    terms = terms.replace("I(age - age.mean())", "age")
    for effect, formula in (("total", f"y ~ {terms}"), ("direct", f"y ~ {terms} + m1 + m2")):
        reference = smf.ols(formula, cohort).fit()
        points = pd.DataFrame([cohort.iloc[0].to_dict() | asked | each for each in (before, after)])
        rows = patsy.dmatrix(patsy.dmatrix(formula[4:], cohort).design_info, points)
        expected = reference.t_test(np.asarray(rows[1] - rows[0]))
        assert table.loc[effect, "estimate"] == pytest.approx(expected.effect.item())
        assert table.loc[effect, "std_error"] == pytest.approx(expected.sd.item())
        assert table.loc[effect, "p_value"] == pytest.approx(expected.pvalue.item())


def pickled(result):
    return pickle.loads(pickle.dumps(result))


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({}, "takes values of"),
        ({"bmi": 3}, "not of bmi"),
        ({"site": "east"}, "must be one of"),
        ({"site": "west"}, "is curved"),
        ({"dose": (20, 30)}, "depends on site"),
        ({"dose": 20, "site": "west"}, "two values"),
        ({"dose": (20, 20), "site": "west"}, "two different values"),
        ({"dose": (20, "x"), "site": "west"}, "a number"),
    ],
)
def test_at_refuses(cohort, study, asked, message):
    exposure = ["dose", "I(dose**2)", "dose:site"]
    result = study("dose * site + I(dose**2)", cohort, exposure=exposure).fit()
    with pytest.raises(mf.MedformulaError, match=message):
        result.at(**asked)
