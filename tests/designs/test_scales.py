"""Offsets, pseudocounts, filled values, products and weights. Each remedy is followed."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import medformula as mf


@pytest.mark.parametrize("unit", [1, 12, 365])
def test_an_offset_without_its_log(model, patients, warnings_of, unit):
    data = patients.assign(years=unit * patients.years)
    wrong = model("visits", data, "+ offset(years)", family="poisson")
    advice = re.search(r"write (offset\S+)\.", " ".join(str(wrong).split()))[1]
    right = model("visits", data, f"+ {advice}", family="poisson").fit()
    reference = smf.glm("visits ~ a + m", data, family=sm.families.Poisson(), exposure=data.years)
    assert right.params.iloc[1] == pytest.approx(reference.fit().params["a"])
    logged = data.assign(shift=np.log(data.years))
    assert not warnings_of(model("visits", logged, "+ offset(shift)", family="poisson").fit())


@pytest.mark.parametrize("offset", ["log(years)", "years"])
def test_counts_with_an_offset_and_no_family(model, patients, warnings_of, offset):
    linear = model("visits", patients, f"+ offset({offset})")
    assert "pass family='poisson'" in warnings_of(linear.fit())
    assert not warnings_of(linear.update(family="gaussian").fit())


def test_a_score_less_its_baseline(model, patients, warnings_of):
    data = patients.assign(before=patients.age.round(), after=(patients.age + patients.y).round())
    assert not warnings_of(model("after", data, "+ offset(before)").fit())


@pytest.mark.parametrize(("total", "pseudocount"), [(1, 1), (1, 0.5), (100, 1), (100, 0.5)])
def test_a_pseudocount_that_swamps_the_shares(warnings_of, total, pseudocount):
    rng = np.random.default_rng(3)
    a, logs = rng.binomial(1, 0.5, 300), rng.normal(size=(300, 30)) + np.linspace(-3, 3, 30)
    logs[:, 5] += a
    y = 0.8 * (logs[:, 5] - logs.mean(axis=1)) + rng.normal(size=300)
    counts = np.array([rng.multinomial(50_000, row / row.sum()) for row in np.exp(logs)])

    def fit(values, added):
        lines = f"M = clr(starts_with('t'), pseudocount={added}); M ~ a; y ~ a + M"
        return mf.Model(lines, data=pd.DataFrame(values).add_prefix("t").assign(a=a, y=y)).fit()

    shares = counts / 50_000 * total
    advised = fit(
        shares, re.search(r"pseudocount=(\S+)\.", warnings_of(fit(shares, pseudocount)))[1]
    )
    assert advised.params.iloc[0] == pytest.approx(0.8 * 29 / 30, abs=0.1)
    assert warnings_of(advised) + warnings_of(fit(counts, pseudocount)) == ""


@pytest.mark.parametrize(("mean", "spread"), [(25, 1), (7, 0.4)])
def test_half_of_a_logarithm(model, patients, warnings_of, mean, spread):
    logs = mean + spread * patients.m
    data = patients.assign(m=logs.where(logs > logs.quantile(0.2)))
    assert "If these are logarithms" in warnings_of(model("y", data).fit(impute="half_min"))
    amounts = data.assign(m=2 ** ((data.m - mean) / spread))
    advised = mf.Model("M = log2(m); M ~ a; y ~ a + M", data=amounts, impute="half_min").fit()
    assert warnings_of(advised) == ""
    assert advised.params.iloc[0] == pytest.approx(0.7 * 0.6, abs=0.1)


PRODUCTS = {
    "plain": lambda d: d.a * d.m,
    "centred": lambda d: (d.a - d.a.mean()) * (d.m - d.m.mean()),
    "rounded": lambda d: (d.a * d.m).round(2),
    "of the other level": lambda d: (1 - d.a) * d.m,
}


@pytest.mark.parametrize("how", PRODUCTS)
@pytest.mark.parametrize("block", ["m", "m + years"])
def test_a_ready_made_interaction(patients, warnings_of, how, block):
    data = patients.assign(both=PRODUCTS[how](patients), a=patients.a.map({0: "no", 1: "yes"}))
    wrong = mf.Model(f"{block} ~ a; y ~ a + {block} + both", data=data).fit()
    advice = re.search(r"write (.*) in the outcome equation", warnings_of(wrong))[1]
    right = mf.Model(f"{block} ~ a; y ~ {advice}", data=data).fit()
    assert right.params.iloc[2] == pytest.approx(smf.ols("y ~ a", patients).fit().params["a"])


@pytest.mark.parametrize(
    "make", [PRODUCTS["plain"], lambda d: d.m * d.age, lambda d: d.m**2, lambda d: d.m > 1]
)
def test_other_covariates_made_from_a_mediator(model, patients, warnings_of, make):
    data = patients.assign(extra=make(patients))
    said = warnings_of(model("Surv(time, dead)", data, "+ age + extra").fit())
    assert "extra seems to be computed from the mediator m" in said
    assert "interaction" not in said


@pytest.mark.parametrize("impute", [None, "median"])
def test_weights_of_a_subsample(model, patients, assert_same, impute):
    inside = patients.index >= 400
    data = patients.assign(m=patients.m.where(inside), w=patients.years.where(inside))
    result = model("y", data, weights="w", impute=impute).fit()
    assert_same(result, model("y", data[inside], weights="w").fit())
    assert "Dropped 400 of 600 rows" in result.notes[0]
    with pytest.raises(mf.DataError, match="The weight is missing on 1 row"):
        model("y", data.assign(m=patients.m.where(patients.index >= 399)), weights="w")
