import numpy as np
import pytest

from medformula.compiler import compile_arrays, compile_model, revise
from medformula.errors import DataError, FormulaError, MedformulaError
from medformula.language import starts_with


@pytest.fixture(params=["written", "borrowed", "grouped", "given"])
def model(request, build):
    """One model, spelt four ways."""
    block, groups = "M = starts_with('cg')", None
    if request.param == "written":
        return build(block, "M ~ a + age + sex", "y ~ a + M + age + sex")
    if request.param == "borrowed":
        return build(block, "y ~ a + M + covariates", "M ~ a + age + sex")
    lines = ["M ~ a + Z", "y ~ a + M + Z"]
    if request.param == "grouped":
        lines += [block, "Z = age + sex"]
    else:
        groups = {"M": starts_with("cg"), "Z": ["age", "sex"]}
    return build(*lines, groups=groups)


def updated(model, *lines, **changes):
    return compile_model(revise(model, lines, **changes))


@pytest.mark.parametrize(
    ("lines", "changes", "first", "second"),
    [
        ([". ~ . + bmi"], {}, "a + age + sex + bmi", "y ~ a + M + age + sex + bmi"),
        ([". ~ bmi + ."], {}, "a + bmi + age + sex", "y ~ a + M + bmi + age + sex"),
        ([". ~ . - age"], {}, "a + sex", "y ~ a + M + sex"),
        (["M ~ . - age"], {}, "a + sex", "y ~ a + M + age + sex"),
        (["M ~ . + bmi"], {}, "a + age + sex + bmi", "y ~ a + M + age + sex"),
        (["y ~ . - sex + I(bmi * .5)"], {}, "a + age + sex", "y ~ a + M + age + I(bmi * .5)"),
        (["y ~ . + bmi", ". ~ . - bmi - age"], {}, "a + sex", "y ~ a + M + sex"),
        (["y2 ~ ."], {}, "a + age + sex", "y2 ~ a + M + age + sex"),
        (["I(. - y2) ~ ."], {}, "a + age + sex", "I(y - y2) ~ a + M + age + sex"),
        (["M ~ bmi; y2 ~ bmi + M"], {}, "bmi", "y2 ~ bmi + M"),
        ([], {"exposure": "diet"}, "diet + age + sex", "y ~ diet + M + age + sex"),
        ([], {"exposure": "sex"}, "sex + a + age", "y ~ sex + M + a + age"),
        ([], {"exposure": ["a", "bmi"]}, "a + bmi + age + sex", "y ~ a + bmi + M + age + sex"),
    ],
)
def test_equations(model, build, assert_same, lines, changes, first, second):
    new = updated(model, *lines, **changes)
    assert new.roles.equations == (f"M ~ {first}", second)
    expected = build(f"M = starts_with('cg'); M ~ {first}; {second}", **changes)
    assert_same(new.design(), expected.design())
    assert bool(new.design().notes) == (changes.get("exposure") in ("sex", "diet"))


@pytest.mark.parametrize(
    ("lines", "groups", "names"),
    [
        (["M = starts_with('p')"], None, ["p1", "p2"]),
        (["M = . - contains('X')"], None, ["cg1", "cg2", "cg4"]),
        (["M = log(. + p1) & ends_with('1')"], None, ["cg1", "p1"]),
        ([], {"M": ["p2"]}, ["p2"]),
        (["M = cg1; P = p1 + p2; P ~ .; y ~ . + P"], None, ["cg1", "p1", "p2"]),
    ],
)
def test_groups(model, lines, groups, names):
    design = updated(model, *lines, groups=groups).design()
    assert list(design.mediator_names) == names
    assert not design.notes


def test_a_table_is_edited_twice(simple, frame):
    model = simple(block=None, groups={"M": frame[["cg1", "cg2", "cg4"]].add_prefix("t_")})
    design = updated(updated(model, "M = . - t_cg1"), "M = log(.) - ends_with('4')").design()
    np.testing.assert_allclose(design.mediators.whole().T, np.log(frame[["cg2"]]))


def test_options_and_data(simple, frame, assert_same):
    frame.loc[0, "cg1"] = frame.loc[1, "age"] = np.nan
    model = simple(subset="sex == 'F'")
    changes = {"subset": None, "impute": "median", "engine": "patsy"}
    assert_same(updated(model, ". ~ . - age", **changes).design(), simple("a", **changes).design())
    half = frame.iloc[30:]
    assert_same(updated(model, data=half).design(), simple(data=half, subset="sex == 'F'").design())
    with pytest.raises(DataError, match="mask over the old rows"):
        revise(simple(subset=frame.age > 30), data=half)


def test_old_names_keep_their_values(simple, frame):
    model = simple("a + I(age**k)", context={"k": 2})
    new = updated(model.source, ". ~ . + I(bmi**j)", context={"k": 5, "j": 3})
    expected = np.c_[frame.age**2, frame.bmi**3]
    np.testing.assert_allclose(new.design().equations.outcome_covariates, expected)


def test_a_changed_name_is_never_silently_stale(simple):
    context = {"names": ["cg1"], "k": 2, "limit": 30}
    model = simple("a + I(age**k)", "all_of(names)", subset="age > limit", context=context)
    now = {"names": ["cg2"], "k": 3, "limit": 0}
    new = updated(model, "M = all_of(names)", context=now)
    assert list(new.mediator_names) == ["cg2"]
    assert new.overview().rows_used == model.overview().rows_used < 60
    assert updated(model, subset="age > limit", context=now).overview().rows_used == 60
    assert "keeps its old value" in str(
        updated(model, ". ~ . + I(bmi**k)", context=now).design().notes[0]
    )


def test_an_array_stays_with_its_subjects_in_new_data(simple, frame):
    frame.index = frame.index + 100
    model = simple(block=None, groups={"M": frame[["p1", "p2"]].to_numpy()})
    turned = frame.iloc[::-1]
    np.testing.assert_array_equal(
        updated(model, data=turned).design().mediators.whole().T, turned[["p1", "p2"]]
    )


def test_a_function_of_a_column_can_be_removed(build):
    lines = ["cg1 ~ a + np.log(age) * sex", "y ~ a + cg1 + covariates - np.log(age):sex"]
    model = updated(build(*lines, context={"np": np}), ". ~ . - np.log(age)")
    assert model.roles.equations == ("cg1 ~ a + sex + np.log(age):sex", "y ~ a + cg1 + sex")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (". ~ . - bmi", "removes nothing"),
        ("M ~ . - bmi", "removes nothing"),
        (". ~ . - a", "exposure a is missing"),
        (". ~ a", "Keep a dot"),
        ("N = . + cg1", "no group N"),
        ("cg1 ~ .", "overlaps the mediators"),
        ("age ~ .", "'age' is the outcome"),
    ],
)
def test_refusals(model, line, message):
    with pytest.raises(FormulaError, match=message):
        updated(model, line)


def test_a_model_from_arrays(frame):
    frame.loc[0, "p1"] = np.nan
    model = compile_arrays(frame.a, frame[["p1", "p2"]], frame.y, frame[["age"]])
    assert updated(model, impute="median").design().mediators.shape == (60, 2)
    assert updated(model, max_missing=0).design().mediators.shape == (60, 1)
    assert updated(model, ". ~ . - age").roles.outcome_covariates == ()
    with pytest.raises(MedformulaError, match="made from arrays"):
        revise(model, data=frame)
    with pytest.raises(MedformulaError, match="cannot change tau"):
        revise(model, tau=1)
