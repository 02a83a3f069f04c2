"""Exposures, covariates and outcomes, against patsy, formulaic and statsmodels."""

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm

from medformula.errors import DataError, FormulaError, TooFewRowsError

both = pytest.mark.parametrize("engine", ["formulaic", "patsy"])


def columns(design):
    equations = design.equations
    return np.column_stack([equations.exposure, equations.outcome_covariates])


def assert_same_span(ours, theirs):
    ours, theirs = sm.add_constant(ours), np.asarray(theirs, dtype=float)
    rank = np.linalg.matrix_rank
    assert ours.shape[1] == rank(ours) == rank(theirs) == rank(np.c_[ours, theirs])


def total_effect(design):
    fit = sm.OLS(design.equations.outcome.values, sm.add_constant(columns(design))).fit()
    return len(fit.resid), fit.params[1], fit.bse[1]


@both
@pytest.mark.parametrize(
    "covariates",
    [
        "sex + C(litter) + age",
        "sex * diet",
        "sex:diet",
        "sex:age + bmi",
        "C(litter):sex + sex",
        "diet / age",
        "(age + bmi + sex)**2",
        "sex * diet * age - sex:diet:age",
        "bs(age, df=4) + center(bmi) + np.log(p1)",
        "C(diet, Sum) + I(age * bmi) + Q('p1') + standardize(p2)",
        "I(sex == 'F') + C(litter, Treatment(2)) + C(age > 40)",
    ],
)
def test_covariates_span_what_the_engines_give(simple, frame, engine, covariates):
    frame.loc[[2, 9], "cg1"] = frame.loc[4, "y"] = np.nan
    make = patsy.dmatrix if engine == "patsy" else formulaic.model_matrix
    expected = make(f"a + {covariates}", frame.dropna().astype({"sex": object, "diet": object}))
    assert_same_span(columns(simple(f"a + {covariates}", engine=engine).design()), expected)


@pytest.mark.parametrize("term", ["age", "diet", "C(litter)", "C(diet)", "flag", "dose", "C(half)"])
def test_plain_terms_equal_patsy_in_name_and_value(simple, frame, term):
    frame["flag"], frame["half"] = frame.a > 0, frame.litter / 2
    frame["dose"] = pd.Categorical(frame.diet, ["veg", "chow", "hf"], ordered=True)
    expected = patsy.dmatrix(term, frame.astype({"diet": object}))
    equations = simple(term).design().equations
    assert list(equations.terms) == expected.design_info.column_names[1:]
    np.testing.assert_array_equal(equations.exposure, expected[:, 1:])
    for engine in ("formulaic", "patsy"):  # an interaction sends the term to the engine
        crossed = simple(f"{term} * bmi", exposure=[term, f"{term}:bmi"], engine=engine)
        found, q = crossed.design().equations, len(equations.terms)
        assert found.terms[:q] == equations.terms
        np.testing.assert_array_equal(found.exposure[:, :q], equations.exposure)


@both
def test_gastrectomy(build, real, engine):
    exposure = "C(group, Treatment('Healthy'))"
    design = build(
        "M = log1p(starts_with('met_'))",
        f"M ~ {exposure} + age + sex + smoking + drinking",
        f"bmi ~ {exposure} + M + covariates",
        data=real("gastrectomy.csv.gz"),
        engine=engine,
    ).design()
    assert design.equations.terms == (f"{exposure}[T.Gastrectomy]",)
    assert design.roles.references == ((exposure, "Healthy"),)
    assert design.mediators.shape == (92, 524)
    assert total_effect(design) == pytest.approx((92, -2.975421, 0.543436), abs=1e-6)


def test_liver(simple, real):
    data = real("do_liver.csv.gz")
    block, right = "starts_with('prot_')", "diet + sex + C(litter)"
    design = simple(right, block, "weight_26wk", data=data).design()
    assert total_effect(design) == pytest.approx((192, 6.261506, 0.981421), abs=1e-6)
    np.testing.assert_array_equal(design.mediators.whole().T, data.filter(regex="^prot_"))


@both
@pytest.mark.parametrize("name", ["C", "I", "np", "import", "Intercept", "a.b", "log", "my age"])
def test_any_name_can_be_a_column(simple, frame, assert_same, engine, name):
    right = "a + C(litter) * {0} + I(np.log({0})) + log(bmi)"
    expected = simple(right.format("age"), engine=engine).design()
    written = f"`{name}`" if name in ("import", "my age") else name
    data = frame.rename(columns={"age": name})
    options = {"engine": engine, "context": {"C": np.ones(3)}}
    assert_same(simple(right.format(written), data=data, **options).design(), expected)


def test_a_keyword_can_be_a_plain_mediator(build, real):
    data = real("tal_or.csv")
    design = build("pmi + import ~ cond; reaction ~ cond + pmi + Q('import')", data=data).design()
    np.testing.assert_array_equal(design.mediators.whole().T, data[["pmi", "import"]])


@both
def test_transforms_learn_after_rows_are_dropped(simple, frame, engine):
    frame.loc[0, "age"] = frame.loc[1, "cg1"] = np.nan
    frame.index = [7] * len(frame)
    equations = simple("a + center(age) + C(sex, Sum)", engine=engine).design().equations
    age = frame.age.to_numpy()[2:]
    np.testing.assert_allclose(equations.outcome_covariates[:, 0], age - age.mean())
    assert equations.rows.tolist() == list(range(2, 60))


@both
def test_nullable_and_small_types(simple, frame, assert_same, engine):
    frame["k"] = (frame.bmi * 3).astype(int)
    frame["j"] = (frame.age + 50).astype(int)
    right = "C(litter) + sex * age + k:j + I(k * k)"
    expected = simple(right, data=frame.iloc[1:], engine=engine).design()
    data = frame.convert_dtypes().astype({"k": "int8", "j": "int8"})
    data.loc[0, ["sex", "litter"]] = pd.NA
    assert_same(simple(right, data=data, engine=engine).design(), expected)
    assert_same(simple(right, data=data.astype(object), engine=engine).design(), expected)


@both
@pytest.mark.parametrize("term", ["diet", "C(diet, Treatment)"])
def test_unused_levels_are_dropped(simple, frame, engine, term):
    frame["diet"] = pd.Categorical(frame.diet, ["none", "veg", "hf", "chow"])
    frame.loc[frame.diet == "hf", "cg1"] = np.nan
    design = simple(term, engine=engine).design()
    assert design.equations.terms == (f"{term}[T.chow]",)
    assert design.roles.references == ((term, "veg"),)
    assert any("'none' and 'hf'" in str(note) for note in design.notes)


@both
def test_contrast_objects_from_patsy(simple, frame, engine):
    context = {"Treatment": patsy.Treatment, "C": patsy.builtins.C, "base": "hf"}
    design = simple("C(diet, Treatment(base))", engine=engine, context=context).design()
    np.testing.assert_array_equal(design.equations.exposure[:, 1], frame.diet == "veg")


def test_a_contrast_matrix_with_patsy(simple, frame):
    contrast = patsy.ContrastMatrix([[-1], [0], [2]], ["[trend]"])
    design = simple("C(diet, trend)", engine="patsy", context={"trend": contrast}).design()
    assert design.equations.terms == ("C(diet, trend)[trend]",)
    expected = frame.diet.map({"chow": -1, "hf": 0, "veg": 2})
    np.testing.assert_array_equal(design.equations.exposure[:, 0], expected)


@both
@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("C(diet, Treatment('low'))", "levels.*'chow'"),
        ("C(diet, levels=['chow', 'hf'])", "veg"),
        ("np.log(sex)", r"cannot compute np.log\(sex\)"),
        ("bs(bmi, df=1)", "cannot compute bs"),
        ("I(bmi +)", "not valid Python"),
        ("I(bmi[:3])", "cannot compute|one value for each row"),
    ],
)
def test_no_engine_error_escapes(simple, engine, term, message):
    with pytest.raises((FormulaError, DataError), match=message) as caught:
        simple(f"a + center(age) + {term}", engine=engine)
    assert "_mf_" not in str(caught.value)


@both
@pytest.mark.parametrize("term", ["np.log(age)", "log(age)", "I(1 / age)", "center(np.log(age))"])
def test_log_of_zero_names_the_column(simple, frame, engine, term):
    frame.loc[3, "age"] = 0
    with pytest.raises(DataError, match="'age' is"):
        simple(f"a + {term}", engine=engine)


@pytest.mark.parametrize("name", ["a", "age", "y", "cg2"])
def test_infinity_names_the_column(simple, frame, name):
    frame.loc[3, name] = -np.inf
    with pytest.raises(DataError, match=f"infinite values in '{name}'"):
        simple()


@pytest.mark.parametrize("block", ["log(N)", "logit(N)", "log(sqrt(N))", "log(scale(N - cg1))"])
def test_a_block_function_outside_its_domain(simple, frame, block):
    frame.loc[3, "cg2"] = 0
    with pytest.raises(DataError, match="mediator 'cg2'"):
        simple(block=f"{block}; N = cg1 + cg2")


@pytest.mark.parametrize("name", ["cg2", "y"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_numbers_held_as_text(simple, frame, assert_same, name, dtype):
    expected = simple(data=frame.drop(index=[0, 1])).design()
    cells = ["", None, *map(repr, frame[name].tolist()[2:])]
    assert_same(
        simple(data=frame.assign(**{name: pd.Series(cells, dtype=dtype)})).design(), expected
    )
    cells[7] = "<LOD"
    with pytest.raises(DataError, match=f"'{name}' holds '<LOD'"):
        simple(data=frame.assign(**{name: pd.Series(cells, dtype=dtype)}))


def test_a_covariate_does_not_become_a_factor_by_accident(simple, frame):
    with pytest.raises(DataError, match="'age' holds numbers as text"):
        simple(data=frame.astype({"age": str}))
    with pytest.raises(DataError, match="'age' holds dates"):
        simple(data=frame.assign(age=pd.date_range("2020", periods=60)))


@pytest.mark.parametrize(
    ("outcome", "one", "note"),
    [
        ("sex", "sex == 'M'", "'M' counts as 1"),
        ("coded", "sex == 'F'", "2 counts as 1"),
        ("ordered", "sex == 'F'", "'F' counts as 1"),
        ("I(bmi > 25)", "bmi > 25", "True counts as 1"),
    ],
)
def test_an_outcome_with_two_values(simple, frame, outcome, one, note):
    frame["coded"] = 1 + (frame.sex == "F")
    frame["ordered"] = pd.Categorical(frame.sex, ["M", "F"])
    design = simple(outcome=outcome).design()
    assert design.equations.outcome.two_valued
    np.testing.assert_array_equal(design.equations.outcome.values, frame.eval(one))
    assert note in str(design.notes[0])
    assert "risk differences" in str(design.notes[0])


def test_a_computed_outcome(simple, frame):
    equations = simple("a + y2", outcome="I(y - y2)").design().equations
    np.testing.assert_allclose(equations.outcome.values, frame.y - frame.y2)
    assert not equations.outcome.two_valued


@pytest.mark.parametrize("unit", [1e-150, 1e-9, 1, 1e12, 1e160])
def test_rank_does_not_depend_on_units(simple, frame, unit):
    frame["sum"] = (frame.age + 2 * frame.bmi + 1e6) * unit
    frame["bmi"] /= unit
    frame["one"] = 0.1 * unit
    design = simple("a + age + bmi + sum + one").design()
    np.testing.assert_array_equal(design.equations.outcome_covariates, frame[["age", "bmi"]])
    assert "sum and one" in str(design.notes[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"a": 0.3}, "exposure a is constant"),
        ({"a": "x"}, "exposure a is constant"),
        ({"y": 1e9}, "outcome y is constant"),
        ({"y": "x"}, "outcome y is constant"),
        ({"y": lambda d: d.diet}, "exactly two"),
        ({"y": [[1]] * 60}, "'y' holds lists"),
        ({"a": lambda d: 1e-8 * d.age + 3e-6}, "exposure a is collinear with age on"),
        ({"y": lambda d: d.a - d.bmi}, "wholly explained by bmi and a,"),
    ],
)
def test_degenerate_variables(simple, frame, change, message):
    with pytest.raises(DataError, match=message):
        simple("a + age + bmi", data=frame.assign(**change))


@pytest.mark.parametrize("n_rows", [0, 1, 4])
def test_too_few_rows(simple, frame, n_rows):
    with pytest.raises(TooFewRowsError):
        simple(data=frame.head(n_rows))


def test_too_many_levels_are_named(simple):
    with pytest.raises(TooFewRowsError, match=r"C\(bmi\) alone takes 59"):
        simple("a + C(bmi)")


def test_covariates_are_one_object_when_they_span_one_space(build):
    same = build("cg1 ~ a + age + sex; y ~ a + cg1 + C(sex) + I(2 * age)").design().equations
    assert same.outcome_covariates is same.mediator_covariates
    other = build("cg1 ~ a + age; y ~ a + cg1 + bmi").design().equations
    assert not np.allclose(other.outcome_covariates, other.mediator_covariates)
