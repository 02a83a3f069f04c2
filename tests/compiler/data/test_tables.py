"""Separate tables, other libraries' tables, and bare arrays."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import medformula as mf
from medformula.compiler import compile_arrays
from medformula.compiler.data import pandas_slabs
from medformula.errors import DataError, FormulaError

CG = ["cg1", "cg2", "cg3_chrX", "cg4"]


@pytest.fixture
def apart(simple):
    def compile_apart(data, table, block=None):
        groups = {"T" if block else "M": table}
        return simple(block=block, data=data.drop(columns=CG), groups=groups).design()

    return compile_apart


@pytest.mark.parametrize("index", [[f"s{i}" for i in range(60)], range(100, 160)])
@pytest.mark.parametrize("turn", [False, True])
def test_a_frame_is_aligned_by_index(simple, apart, frame, assert_same, index, turn):
    frame.index = index
    omics = frame[CG].iloc[5:].sample(frac=1, random_state=0)
    design = apart(frame.iloc[:-3], omics.T.rename(columns=str) if turn else omics)
    assert_same(design, simple(data=frame.iloc[5:-3]).design())
    assert design.rows_lost == (("not in M", 5),)
    assert "5 found only in data and 3 found only in M" in str(design.notes[-1])


def test_row_numbers_pair_with_a_selection_of_themselves(simple, apart, frame, assert_same):
    some = frame.sample(40, random_state=0)
    design = apart(some, frame[CG])
    assert_same(design, simple(data=some).design())
    assert "row numbers" in str(design.notes[0])
    assert_same(apart(frame, frame[CG].T), simple().design())


@pytest.mark.parametrize(
    ("data_index", "table_index", "message"),
    [
        (range(60), range(1, 61), "only row numbers"),
        (range(1, 61), range(60), "only row numbers"),
        (range(60), pd.Index(range(59, -1, -1), name="id"), "only row numbers"),
        (range(60), [f"s{i}" for i in range(60)], "only row numbers"),
        (range(100, 160), range(200, 260), "no subject in common"),
        (range(100, 160), [100, *range(100, 159)], "repeats 100"),
    ],
)
def test_doubtful_pairings_are_refused(apart, frame, data_index, table_index, message):
    with pytest.raises(DataError, match=message):
        apart(frame.set_axis(data_index), frame[CG].set_axis(table_index))


def test_the_id_column_is_suggested(apart, frame):
    frame["id"] = [f"s{i}" for i in range(60)]
    with pytest.raises(DataError, match=r"data.set_index\('id'\)"):
        apart(frame, frame.set_index("id")[CG])
    with pytest.raises(DataError, match="different orders"):
        apart(frame, frame[["id", *CG]].iloc[::-1].reset_index(drop=True))


def test_tables_without_an_index_are_paired_by_position(apart, frame):
    values = frame[CG].to_numpy()
    design = apart(frame.set_axis(range(60, 0, -1)), values)
    np.testing.assert_array_equal(design.mediators.whole().T, values)
    assert list(design.mediator_names) == ["M_0", "M_1", "M_2", "M_3"]
    for table in (values[1:], pd.DataFrame(values[1:])):
        with pytest.raises(DataError, match="59 rows"):
            apart(frame, table)
    with pytest.raises(DataError, match="transpose"):
        apart(frame, values.T)


@pytest.mark.parametrize(
    "block", ["T - contains('X') - cg4", "matches('[12]') & T", "log(T) & ends_with('1', '2')"]
)
def test_selectors_reach_into_a_table(apart, frame, block):
    assert list(apart(frame, frame[CG], block).mediator_names) == ["cg1", "cg2"]


def test_a_table_must_not_hold_the_outcome(apart, frame):
    with pytest.raises(FormulaError, match="'y' is the outcome"):
        apart(frame, frame[[*CG, "y"]])


def test_covariates_from_a_table(simple, frame, assert_same):
    frame.index = frame.index + 100
    groups = {"Z": frame[["sex", "age"]].iloc[:1:-1]}
    design = simple("a + Z", data=frame.drop(columns=["sex", "age"]), groups=groups).design()
    assert_same(design, simple("a + sex + age", data=frame.iloc[2:]).design())


@pytest.mark.parametrize("package", ["polars", "pyarrow"])
def test_polars_and_pyarrow(simple, frame, assert_same, package):
    module = pytest.importorskip(package)
    levels = ["veg", "hf", "chow"]
    frame["diet"] = pd.Categorical(frame.diet, levels)
    frame["litter"] = frame.litter.astype("Int64")
    frame.loc[0, "diet"] = frame.loc[1, "sex"] = frame.loc[2, "litter"] = frame.loc[3, "cg1"] = None
    if package == "polars":
        cells = frame.astype(object).where(frame.notna(), None).to_dict("list")
        table = module.DataFrame(cells, schema_overrides={"diet": module.Enum(levels)})
    else:
        table = module.Table.from_pandas(frame)
    options = {"right": "diet + C(litter) + sex", "exposure": ["diet", "litter"]}
    expected = simple(**options).design()
    assert_same(simple(data=table, **options).design(), expected)
    assert_same(simple(block=None, groups={"M": table.select(CG)}, **options).design(), expected)
    arrays = compile_arrays(table.select(["diet"]), table.select(CG), table["y"], table["sex"])
    assert_same(arrays.design(), simple("diet + sex").design())


@pytest.mark.parametrize("small", [0, 10**6])
def test_a_wide_frame_reads_alike_however_pandas_holds_it(simple, frame, monkeypatch, small):
    monkeypatch.setattr(pandas_slabs, "_SMALL", small)
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 90))).add_prefix("w")
    apart = pd.concat([*(wide[[name]] for name in wide), frame], axis=1)
    before = apart.copy()
    for data in (apart, before.copy()):
        design = simple("diet + litter", "starts_with('w')", data=data).design()
        np.testing.assert_array_equal(design.mediators.whole().T, wide)
        np.testing.assert_array_equal(design.equations.outcome_covariates[:, 0], frame.litter)
        pd.testing.assert_frame_equal(data, before)


def test_arrow_batches_and_repeated_names(simple, frame, assert_same):
    batch = pa.RecordBatch.from_pandas(frame)
    repeated = pa.Table.from_batches([batch]).append_column("y2", batch["y2"])
    for data in (batch, repeated):
        assert_same(simple("diet + age", data=data).design(), simple("diet + age").design())


def test_arrays_keep_names_and_drop_rows(simple, frame, assert_same):
    frame.loc[0, "age"] = frame.loc[1, "cg1"] = np.nan
    compiled = compile_arrays(frame.diet, frame[CG], frame.y, frame[["age", "sex"]])
    assert_same(compiled.design(), simple("diet + age + sex").design())


def test_arrays_without_names(frame):
    exposure, covariates = frame.sex.tolist(), pd.DataFrame(frame[["age", "bmi"]].to_numpy())
    values = np.ma.masked_greater(frame[CG].to_numpy(), 0.94)
    design = compile_arrays(exposure, values, frame[["y"]].to_numpy(), covariates).design()
    assert design.roles.equations == ("M ~ A + C_0 + C_1", "Y ~ A + M + C_0 + C_1")
    assert design.equations.terms == ("A[T.M]",)
    np.testing.assert_array_equal(design.mediators.whole().T, np.ma.compress_rows(values))


def test_arrays_with_awkward_names(frame):
    covariates = frame[["age", "bmi", "p1"]].set_axis(["M", "a + b`", "covariates"], axis=1)
    design = compile_arrays(frame.a.rename("Y"), frame.cg1, frame.y.to_numpy(), covariates).design()
    np.testing.assert_array_equal(design.equations.outcome_covariates, covariates)
    np.testing.assert_array_equal(design.equations.outcome.values, frame.y)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: {"outcome": d.y.iloc[::-1]}, "indexes of exposure and outcome differ"),
        (lambda d: {"mediators": d[CG].to_numpy().T}, "same number of rows"),
        (lambda d: {"outcome": d[["y", "y2"]]}, "one column"),
        (lambda d: {"mediators": np.ones((60, 2, 2))}, "3 dimensions"),
        (lambda d: {"mediators": [[1, 2], [3]]}, "differ in length"),
        (lambda d: {"exposure": None}, "exposure="),
        (lambda d: {"covariates": d[["a"]]}, "repeated"),
        (lambda d: {"exposure": np.ones(60)}, "constant"),
    ],
)
def test_bad_arrays(frame, change, message):
    arguments = {"exposure": frame.a, "mediators": frame[CG], "outcome": frame.y} | change(frame)
    with pytest.raises(DataError, match=message):
        compile_arrays(**arguments)


@pytest.mark.subprocess
def test_plain_models_import_nothing_heavy_and_polars_needs_no_pyarrow():
    pytest.importorskip("polars")
    script = """
import sys
sys.modules["pyarrow"] = None
import numpy as np, polars as pl
from medformula.compiler import Source, compile_arrays, compile_model
x = np.random.default_rng(0).normal(size=(20, 5))
compile_arrays(x[:, 0], x[:, 3:], x[:, 1], x[:, 2]).design()
a = pl.Series(["u", "v"] * 10, dtype=pl.Enum(["v", "u"]))
data = pl.DataFrame({"a": a, "s": list("ppqq") * 5, "m": x[:, 0], "y": x[:, 1]})
design = compile_model(Source(("m ~ a + C(s); y ~ a + m",), data)).design()
assert design.equations.terms == ("a[T.u]",)
assert not {"formulaic", "patsy", "sklearn", "scipy.stats"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("kind", "unit"), [("Int128", 1), ("Int128", 2**100), ("UInt64", 2**58)], ids=str
)
@pytest.mark.parametrize("has_gap", [False, True])
def test_wide_integers_are_read(simple, frame, assert_same, kind, unit, has_gap):
    pl = pytest.importorskip("polars")
    cells = [None if has_gap and at == 3 else at % 60 * unit for at in range(len(frame))]
    numbers = frame.select_dtypes("number")
    table = pl.DataFrame(numbers.to_dict("list"))
    table = table.with_columns(wide=pl.Series(cells, dtype=getattr(pl, kind)))
    expected = numbers.assign(wide=np.array(cells, dtype=float))
    for right in ("a + age", "a + wide"):
        assert_same(simple(right, data=table).design(), simple(right, data=expected).design())


@pytest.mark.parametrize("kind", ["text", "duration", "polars"])
def test_an_unreadable_column_is_an_error_only_when_used(frame, kind):
    table = pa.Table.from_pandas(frame)
    if kind == "polars":
        pl = pytest.importorskip("polars")
        table = pl.from_arrow(table).with_columns(odd=pl.concat_list(pl.lit(2**30).cast(pl.Date)))
    elif kind == "text":
        table = table.append_column("odd", pa.array([b"\xff"] * len(frame)).view(pa.string()))
    else:
        table = table.append_column("odd", pa.array([2**62] * len(frame), pa.duration("s")))
    model = pickle.loads(pickle.dumps(mf.Model("cg1 ~ a; y ~ a + cg1", data=table)))
    assert model.update(". ~ . + age").fit().nobs == len(frame)
    with pytest.raises(DataError, match="'odd' cannot be read"):
        model.update(". ~ . + odd")
    with pytest.raises(DataError, match="'odd' cannot be read"):
        mf.Model("cg1 + odd ~ a; y ~ a + cg1 + odd", data=table)
