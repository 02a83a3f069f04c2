import re

import numpy as np
import pytest

import medformula as mf

COX = "Surv(time, event)"


@pytest.mark.parametrize(
    ("outcome", "more", "options", "message"),
    [
        ("Surv(time - 0.1, event)", "", {}, "negative on 77 rows"),
        ("Surv(time, visits)", "", {}, "true or false"),
        ("Surv(time, site)", "", {}, "site == VALUE"),
        ("Surv(event, time)", "", {}, "the time comes first"),
        ("Surv(time, site == 'east')", "", {}, "never true"),
        ("Surv(site, event)", "", {}, "not a number|column of numbers"),
        ("Surv(years, time, event)", "", {}, "is before the entry"),
        ("Surv(time)", "", {}, "a time and an event"),
        (COX, "+ time", {}, "'time' is the outcome"),
        (COX, "+ strata(a)", {}, "does not vary within the strata"),
        (COX, "+ strata(years)", {}, "not the subjects"),
        (COX, "+ strata(site):age", {}, "stand alone"),
        (COX, "", {"family": "poisson"}, "Leave out family"),
        (COX, "", {"case_control": True}, "needs a logistic"),
        ("ill", "", {"family": "cox"}, "Write Surv"),
        ("ill", "", {"family": "logit"}, "family= must be"),
        ("ill", "+ strata(site)", {"family": "binomial"}, "case_control=True"),
        ("ill", "+ offset(years)", {}, "family='poisson'"),
        ("ill", "+ offset(site)", {"family": "poisson"}, "column of numbers"),
        ("visits", "", {"family": "binomial"}, "two values"),
        ("I(visits - 1)", "", {"family": "poisson"}, "negative on"),
        ("I((ill == 1) & (years > 2.97))", "", {"family": "binomial"}, "Too few events"),
        (
            "I(ill * (years > 0))",
            "",
            {"family": "binomial", "subset": "a == 1 or ill == 0"},
            "separate the outcome",
        ),
    ],
)
def test_refusals(make, outcome, more, options, message):
    with pytest.raises(mf.MedformulaError, match=message):
        make(outcome, more, **options).fit()


@pytest.mark.parametrize("options", [{"method": "published"}, {"method": "sparse"}])
def test_linear_methods_are_refused(make, options):
    for run in (make(COX).fit, lambda **given: make(COX).scan({"x": ["m0"]}, **given)):
        with pytest.raises(mf.MedformulaError, match="for linear models"):
            run(**options)


def test_an_offset_stays_in_the_outcome_equation(patients):
    with pytest.raises(mf.FormulaError, match="outcome equation alone"):
        mf.Model(f"m0 ~ a + offset(years); {COX} ~ a + m0", data=patients)
    model = mf.Model(f"m0 ~ a + covariates; {COX} ~ a + m0 + age + strata(site)", data=patients)
    assert model._compiled.roles.mediator_covariates == ("age",)


def test_a_linear_model_subtracts_its_offset_and_has_no_ratios(make):
    result = make("time", "+ offset(years)", "m0").fit()
    np.testing.assert_allclose(result.params, make("I(time - years)", block="m0").fit().params)
    with pytest.raises(mf.MedformulaError, match="no ratios"):
        result.tidy(exponentiate=True)


def test_a_function_of_ones_own_keeps_its_meaning(make, warnings_of):
    result = make("time", "+ offset(years)", "m0", context={"offset": lambda values: values}).fit()
    np.testing.assert_allclose(result.params, make("time", "+ years", "m0").fit().params)
    assert "your own function" in warnings_of(result)


def test_rs_coding_of_events(make, patients):
    result = make(COX, block="m0", data=patients.assign(event=patients.event + 1)).fit()
    np.testing.assert_allclose(result.params, make(COX, block="m0").fit().params)
    assert "as R reads it" in result.notes[0]


@pytest.mark.parametrize(
    ("outcome", "more", "change", "options", "message"),
    [
        (COX, "", lambda d: {}, {}, "^$"),
        (
            "ill",
            "",
            lambda d: {"m0": d.ill + d.years / 9},
            {"family": "binomial"},
            "no finite answer",
        ),
        (
            "ill",
            "+ site",
            lambda d: {"ill": d.ill * (d.site != "west")},
            {"family": "binomial"},
            "separation",
        ),
        (
            "ill",
            "",
            lambda d: {"ill": d.ill * (d.index < 30)},
            {"family": "binomial"},
            "only .* events",
        ),
        ("ill", "+ strata(family)", lambda d: {}, {"case_control": True}, "no case or no control"),
        (
            COX,
            "+ strata(site)",
            lambda d: {"event": d.event * (d.site != "west")},
            {},
            "1 of the 3 strata",
        ),
        (COX, "", lambda d: {"time": d.time ** (1 + 2 * d.a)}, {}, "not proportional"),
        (COX, "", lambda d: {"time": np.ceil(d.time)}, {}, "coarse"),
        (COX, "", lambda d: {"a": d.a / 1e4}, {}, "Rescale"),
        ("ill", "", lambda d: {"ill": d.ill + 1}, {"family": "poisson"}, "taken as counts"),
    ],
)
def test_warnings(make, patients, warnings_of, outcome, more, change, options, message):
    result = make(outcome, more, "m0", data=patients.assign(**change(patients)), **options).fit()
    assert re.search(message, warnings_of(result))
    assert np.isfinite(result.tidy().iloc[:, 2:]).all(axis=None)
    assert "Indirect" in str(result)


def test_a_strong_ratio_beside_many_mediators_may_be_diluted(make, patients):
    def is_noted(*given, **options):
        return "stronger than shown" in " ".join(make(*given, **options).fit().notes)

    strong = patients.assign(time=patients.time / (1 + 5 * patients.a))
    assert is_noted(COX, data=strong)
    early = strong.time < strong.time.quantile(0.25)
    assert not is_noted(COX, data=strong.assign(event=strong.event * early))
    assert not is_noted(COX, block="m0", data=strong)
    assert not is_noted(COX, data=patients.assign(a=np.arange(len(patients)) % 2))
    assert not is_noted(
        "visits", data=patients.assign(visits=patients.visits + 5 * patients.a), family="poisson"
    )


def test_overdispersion_is_named_without_robust_errors(make, warnings_of):
    model = make("visits", "+ offset(log(years))", "m0", family="poisson")
    assert model.fit().cov_type == "HC1"
    assert "times as much as a Poisson" in warnings_of(model.fit(cov_type="nonrobust"))


@pytest.mark.parametrize(
    ("outcome", "options", "value", "said"),
    [
        ("Surv(time, ill)", {}, 0, "site = north has no events"),
        ("ill", {"family": "poisson"}, 0, "site = north has no events"),
        ("ill", {"family": "binomial"}, 1, "site = north has only events"),
    ],
)
def test_separation_names_the_level(make, patients, outcome, options, value, said):
    is_north = patients.site == "north"
    data, said = patients.assign(ill=patients.ill.mask(is_north, value)), f"{said} on its"
    with pytest.raises(mf.DataError, match=f"{said} {is_north.sum()} rows"):
        make(outcome, block="m0", terms="site", data=data, **options).fit()
    notes = make(outcome, block="m0", terms="a + site", data=data, **options).fit().notes
    assert any(said in note for note in notes)


def test_separation_names_the_cell_of_an_interaction(make, patients):
    data = patients.assign(ill=patients.ill.mask((patients.site == "west") & (patients.a == 1), 0))
    options = {"family": "binomial", "exposure": ["a", "a:site"]}
    with pytest.raises(mf.DataError, match="a = 1 with site = west has no events"):
        make("ill", block="m0", terms="a * site", data=data, **options).fit()
