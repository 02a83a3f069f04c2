"""Which column and term gets which role, and which models are refused."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from medformula.errors import DataError, FormulaError, MedformulaError
from medformula.language import contains, starts_with

CG = ["cg1", "cg2", "cg3_chrX", "cg4"]
M = "M = starts_with('cg'); "


@pytest.mark.parametrize(
    ("block", "names"),
    [
        ("starts_with('cg') - contains('chrX')", ["cg1", "cg2", "cg4"]),
        ("p2 + cg1 + p2", ["cg1", "p2"]),
        ("starts_with('cg') - cg1", CG[1:]),
        ("starts_with('cg') - (cg1 + cg4) + cg1", CG[:3]),
        ("starts_with('cg', 'p') & ends_with('1') - p1", ["cg1"]),
        ("starts_with('cg') + ends_with('1')", [*CG, "p1"]),
        (r"matches('^cg\d$')", ["cg1", "cg2", "cg4"]),
        ("between('cg4', 'p2')", ["cg4", "p1", "p2"]),
        ("all_of(wanted)", ["cg2", "p1"]),
        ("all_of([n for n in wanted if n[0] == 'p'])", ["p1"]),
        ("N - cg2; N = starts_with('cg')", ["cg1", "cg3_chrX", "cg4"]),
    ],
)
def test_blocks(simple, frame, block, names):
    design = simple(block=block, context={"wanted": ["p1", "cg2"]}).design()
    assert list(design.mediator_names) == names
    np.testing.assert_array_equal(design.mediators.whole().T, frame[names])


@pytest.mark.parametrize(
    "text",
    [
        M + "M ~ a + age; y ~ a + M + age",
        "y ~ age + M + a; M ~ a + age; M = starts_with('cg')",
        "starts_with('cg') ~ 1 + a + age; y ~ a + starts_with('cg') + age + age",
        "cg4 + cg1 + cg2 + cg3_chrX ~ a + age; y ~ a + starts_with('cg') + age",
        M + "covariates = age; M ~ a + covariates; y ~ a + M + covariates",
        M + "M ~ a + age; y ~ a + M + covariates",
        M + "M ~ a + covariates; y ~ a + M + age",
        "N = between('cg1', 'p1'); N - p1 ~ a + age + bmi - bmi; y ~ a + age + N - p1",
    ],
)
def test_spellings_of_one_model(build, simple, assert_same, text):
    assert_same(build(text).design(), simple().design())


@pytest.mark.parametrize(
    "block", [starts_with("cg"), CG, pd.Index(CG), np.array(CG), "starts_with('cg')", set(CG)]
)
def test_groups_from_python(simple, assert_same, block):
    groups = {"M": block, "Z": ["sex", "C(litter)"]}
    design = simple("a + Z", block=None, groups=groups).design()
    assert_same(design, simple("a + sex + C(litter)").design())


def test_names_in_lists_are_never_run(simple, frame):
    odd = ["__import__('os').abort()", "a + b", "x`y", "C(litter)", "1"]
    data = frame.rename(columns=dict(zip([*CG, "p1"], odd, strict=True)))
    compiled = simple("a + Z", block=None, data=data, groups={"M": odd[:2], "Z": odd[2:]})
    np.testing.assert_array_equal(compiled.design().mediators.whole().T, frame[CG[:2]])
    np.testing.assert_array_equal(compiled.design().equations.outcome_covariates, data[odd[2:]])


@pytest.mark.parametrize(
    ("function", "reference"),
    [
        ("log", np.log),
        ("np.log", np.log),
        ("log2", np.log2),
        ("log1p", np.log1p),
        ("sqrt", np.sqrt),
        ("logit", special.logit),
        ("scale", lambda x: stats.zscore(x, ddof=1)),
        ("rank_normal", lambda x: stats.norm.ppf((x.rank() - 3 / 8) / (len(x) + 1 / 4))),
    ],
)
def test_block_functions_see_only_the_rows_used(simple, frame, function, reference):
    frame.loc[3, "age"] = frame.loc[5, "cg2"] = np.nan
    design = simple(block=f"{function}(starts_with('cg')) - cg4").design()
    assert list(design.mediator_names) == CG[:3]
    np.testing.assert_allclose(
        design.mediators.whole().T, reference(frame.dropna()[CG[:3]]), atol=1e-12
    )


def test_functions_nest_and_may_differ_within_a_block(simple, frame):
    design = simple(block="scale(log(N)) + sqrt(p1) + p2; N = cg1 + cg2").design()
    logs = stats.zscore(np.log(frame[CG[:2]]), ddof=1)
    expected = np.column_stack([logs, np.sqrt(frame.p1), frame.p2])
    np.testing.assert_allclose(design.mediators.whole().T, expected)


@pytest.mark.parametrize("function", ["scale", "rank_normal"])
def test_a_constant_mediator_stays_constant(simple, frame, function):
    frame["cg1"], frame["cg2"] = 0.1, 0.0
    assert (
        not simple(block=f"{function}(starts_with('cg'))").design().mediators.whole().T[:, :2].any()
    )


def test_the_exposure_is_the_first_term_as_written(build):
    roles = build(M + "M ~ age:bmi + a; y ~ a + M + bmi:age").roles
    assert roles.exposures == ("age:bmi",)
    assert roles.mediator_covariates == ("a",)


@pytest.mark.parametrize(
    ("right", "exposure", "terms"),
    [
        ("diet + age", None, ("diet[T.hf]", "diet[T.veg]")),
        ("age + a", "a", ("a",)),
        ("age + a + sex", ["sex", "a"], ("sex[T.M]", "a")),
        ("a * sex", ["a", "a:sex"], ("a", "a:sex[T.M]")),
        ("age + C(litter)", "litter", ("C(litter)[T.2]", "C(litter)[T.3]")),
        ("a + I(a**2)", ["a", "I(a ** 2)"], ("a", "I(a**2)")),
        ("I(age > 40)", None, ("I(age > 40)[T.True]",)),
    ],
)
@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
def test_exposure_columns(simple, right, exposure, terms, engine):
    assert simple(right, exposure=exposure, engine=engine).design().equations.terms == terms


def test_a_group_in_first_place_is_all_exposures(build):
    overview = build(M + "A = a + sex; M ~ A + age; y ~ A + M").overview()
    assert overview.equations.terms == ("a", "sex[T.M]")
    assert "all its terms are exposures" in str(overview.notes[0])


def test_roles(build):
    roles = build(M + "Z = sex + age; M ~ diet + Z; y ~ M + diet + covariates - age + bmi").roles
    assert roles.equations == ("M ~ diet + sex + age", "y ~ diet + M + sex + bmi")
    assert roles.references == (("diet", "chow"),)
    assert roles.blocks == (("M", "starts_with('cg')"),)


def test_a_column_named_covariates_is_a_column(build, frame):
    data = frame.rename(columns={"bmi": "covariates"})
    roles = build(M + "M ~ a + age; y ~ a + M + covariates", data=data).roles
    assert roles.outcome_covariates == ("covariates",)


def test_several_blocks(build, frame):
    design = build(
        "P = log(starts_with('p')); P ~ a + age; M ~ a + covariates", M + "y ~ a + M + P"
    ).design()
    assert list(design.mediator_names) == ["p1", "p2", *CG]
    assert design.mediator_blocks.tolist() == [0, 0, 1, 1, 1, 1]
    np.testing.assert_allclose(
        design.mediators.whole().T[:, :3], np.c_[np.log(frame[["p1", "p2"]]), frame.cg1]
    )
    assert build("cg1 ~ a; cg2 ~ a; y ~ a + cg1 + cg2").overview().block_sizes == (1, 1)


def test_an_unused_group_is_noted(build):
    assert "Z is defined, but" in str(build(M + "Z = age; M ~ a; y ~ a + M").design().notes[0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (M + "M ~ a + Age; y ~ a + M", "no column 'Age'. Did you mean age"),
        (M + "M ~ a + np.log(agee); y ~ a + M", "Did you mean age"),
        (M + "M ~ a + bss(age); y ~ a + M", "no function 'bss'. Did you mean bs"),
        (M + "M ~ a; y ~ a + M; Z = nothing", "no column 'nothing'"),
        ("M = starts_with('zz'); M ~ a; y ~ a + M", "matches no column"),
        ("M = starts_with(cg); M ~ a; y ~ a + M", "quote it"),
        ("M = matches('a)b'); M ~ a; y ~ a + M", "not a regular expression"),
        ("M = between('cg1'); M ~ a; y ~ a + M", "cannot be evaluated"),
        ("M = starts_with('cg') - p1; M ~ a; y ~ a + M", "removes nothing"),
        ("M = starts_with('cg') - (cg1 + p1); M ~ a; y ~ a + M", "p1 removes nothing"),
        ("M = starts_with('cg') & starts_with('p'); M ~ a; y ~ a + M", "no column in common"),
        (M + "M ~ a + age; y ~ a + M + covariates - bmi", "removes nothing"),
        ("M = cg1 - cg1; M ~ a; y ~ a + M", "No column is left"),
        ("M = N + cg1; N = M; M ~ a; y ~ a + M", "uses itself"),
        ("age = cg1; age ~ a; y ~ a + age", "named like a column"),
        (M + M + "M ~ a; y ~ a + M", "defined twice"),
        ("M = between('y', 'cg2'); M ~ a; y ~ a + M", "'y' is the outcome"),
        ("M = starts_with('a', 'cg') - age; M ~ a; y ~ a + M", "'a' is an exposure"),
        ("M = contains('g'); M ~ a + bs(age, df=4); y ~ a + M", "'age' is an exposure or a cov"),
        ("M = contains('g'); M ~ a; y ~ a + M + age", "'age' is a covariate"),
        ("M = contains('g'); M ~ a; y ~ a + M + np.log(age)", "'age' is a covariate"),
        ("M = contains('g'); M ~ a; y ~ a + M + I(age / 2)", "'age' is used in a covariate"),
        (M + "M ~ a + starts_with('a'); y ~ a + M", "also catches the exposure 'a'"),
        (M + "M ~ a; y ~ a + M + starts_with('y')", "'y' is the outcome"),
        (M + "M ~ a + y; y ~ a + M", "outcome"),
        (M + "M ~ a; y ~ M + age", "exposure a is missing"),
        (M + "M ~ 1; y ~ M", "no exposure"),
        (M + "M ~ a * sex; y ~ a + M", "interaction with the exposure"),
        (M + "M ~ a; y ~ a + M + I(a * age)", "interaction with the exposure"),
        (M + "M ~ a + I(a**2); y ~ a + M", "function of the exposure"),
        (M + "M ~ a; y ~ a * M", "needs an exposure with levels"),
        (M + "M ~ a; y ~ a + M + a:cg1", "must cover all the mediators"),
        (M + "M ~ 0 + a; y ~ a + M", "without an intercept"),
        (M + "M ~ a; y ~ a + M - 1", "without an intercept"),
        (M + "M ~ a + age**2; y ~ a + M", r"I\(age\*\*2\)"),
        (M + "M ~ a; y ~ .", "only in update"),
        (M + "M ~ a", "two equations"),
        (M + "M ~ a; y ~ a", "none is the outcome's"),
        (M + "M ~ a; y ~ a + M - cg1", "lacks the mediators cg1"),
        ("cg1 + cg2 ~ a; y ~ a + starts_with('cg')", "beside the mediators"),
        (M + "log(M) ~ a; y ~ a + M", "different functions"),
        (M + "M ~ a; y + y2 ~ a + M", "one column"),
        (M + "M ~ a; y ~ a + M; y2 ~ a + M", "one outcome equation"),
        (M + "M ~ a + covariates; y ~ a + M + covariates", "none lists them"),
        (M + "covariates = age; M ~ covariates + a; y ~ a + M", "covariates come first"),
        ("M = log(starts_with('cg') + 1); M ~ a; y ~ a + M", "log1p"),
        ("M = np.exp(starts_with('cg')); M ~ a; y ~ a + M", "functions of a block"),
        ("log(cg1 + cg2) ~ a; y ~ a + log(cg1 + cg2)", "A mediator is a column"),
        ("cg1 ~ a + cg2; cg2 ~ a + cg1; y ~ a + cg1 + cg2", "form a circle"),
        ("cg1 ~ a + age; cg2 ~ a; y ~ a + cg1 + cg2", "same covariates"),
        ("cg1 ~ a + age; cg2 ~ age + a; y ~ a + cg1 + cg2", "same exposure"),
        (M + "M ~ a; cg1 ~ a; y ~ a + M", "must not overlap"),
    ],
)
def test_refusals_have_a_caret(build, text, message):
    with pytest.raises(FormulaError, match=message) as caught:
        build(text)
    assert str(caught.value).endswith("^")


def test_python_selectors_meet_the_same_checks(simple):
    with pytest.raises(FormulaError, match="removes nothing"):
        simple(block=None, groups={"M": starts_with("cg") - contains("p")})
    with pytest.raises(FormulaError, match="no column 'cg1-cg2'"):
        simple(block=None, groups={"M": ["cg1", "cg1-cg2"]})


def test_stray_spaces_are_among_the_nearest_names(simple, frame):
    with pytest.raises(FormulaError, match="Did you mean `AGE `"):
        simple(data=frame.rename(columns={"age": "AGE "}))


def test_a_hyphenated_name_is_never_read_as_a_subtraction(simple, frame):
    data = frame.rename(columns={"p1": "IL", "p2": "IL-6"})
    with pytest.raises(FormulaError, match="`IL-6`"):
        simple(block="IL-6", data=data)
    np.testing.assert_array_equal(
        simple(block="`IL-6`", data=data).design().mediators.whole(), [frame.p2]
    )


@pytest.mark.parametrize("name", ["cg1", "age", "y"])
def test_repeated_column_names(simple, frame, name):
    with pytest.raises(DataError, match=f"repeated in data: '{name}'"):
        simple(data=frame.rename(columns={"p1": name}))


@pytest.mark.parametrize(
    "options",
    [
        {"missing": "none"},
        {"engine": "r"},
        {"max_missing": 20},
        {"max_missing": True},
        {"impute": "mean"},
        {"groups": ["a"]},
        {"context": 3},
        {"exposure": []},
        {"data": "study.csv"},
    ],
    ids=str,
)
def test_bad_options_are_named(simple, options):
    with pytest.raises(MedformulaError, match=f"{next(iter(options))}="):
        simple(**options)
