"""A compiled model owns what it needs, once."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from medformula.common import arrays
from medformula.compiler import compile_model
from medformula.errors import FormulaError


def test_later_changes_do_not_reach_the_model(simple, frame, assert_same):
    frame.loc[0, "cg1"] = np.nan
    power, values = [2], frame[["p1", "p2"]].to_numpy(copy=True)
    context = {"np": np, "knots": [40.0], "bend": lambda x: x ** power[0], "unused": 1}
    options = {"block": "starts_with('cg') + T", "groups": {"T": values}, "context": context}
    right = "a + bs(age, knots=knots) + bend(bmi) + np.sqrt(litter)"
    compiled, expected = simple(right, **options), simple(right, **options).design([1, 4])
    frame.iloc[:, [0, 2, 3, 6, 9]] = 0.0
    values[:], power[0], context["knots"][0] = 0, 3, 60.0
    assert set(compiled.source.context) == {"np", "knots", "bend"}
    for model in (compiled, pickle.loads(pickle.dumps(compiled)), compile_model(compiled.source)):
        assert_same(model.design([1, 4]), expected)


def test_the_snapshot_holds_the_rows_and_columns_not_used(simple, frame):
    frame.loc[3, "age"] = np.nan
    kept = simple(subset="sex == 'F'").source.data.to_pandas()
    pd.testing.assert_frame_equal(kept, frame)


def test_a_vector_from_the_context_follows_the_rows(simple, frame, assert_same):
    frame.loc[0, "cg1"] = frame.loc[1, "bmi"] = np.nan
    expected = simple("a + bmi + I(bmi * age)").design()
    for w in (frame.bmi.to_numpy(), frame.bmi.iloc[::-1]):
        design = simple("a + w + I(w * age)", context={"w": w}).design()
        assert_same(design, expected)
        assert "w is not a column" in str(design.notes[0])


def test_tables_and_lists_in_the_context_are_not_guessed_at(simple, frame):
    with pytest.raises(FormulaError, match="table outside the data"):
        simple("a + I(age - other.bmi)", context={"other": frame})
    with pytest.raises(FormulaError, match="groups="):
        simple("a + extra", context={"extra": ["age"]})


@pytest.mark.parametrize("as_frame", [False, True])
def test_a_wide_matrix_is_copied_once_and_stays_single(simple, monkeypatch, as_frame):
    monkeypatch.setattr(arrays, "_CHUNK_CELLS", 1 << 16)
    rng = np.random.default_rng(0)
    values = rng.random((1000, 4000), dtype=np.float32)
    data = pd.DataFrame(rng.normal(size=(1000, 3)), columns=["a", "age", "y"])
    data.loc[:49, "age"] = np.nan
    options = {"data": data, "block": None, "groups": {"M": values}}
    if as_frame:
        options = {"data": data.join(pd.DataFrame(values).add_prefix("cg"))}
    tracemalloc.start()
    compiled = simple(**options)
    design = compiled.design()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * values.nbytes
    assert len(pickle.dumps(compiled)) < 1.1 * values.nbytes
    assert design.mediators.dtype == np.float32
    np.testing.assert_array_equal(design.mediators.whole().T, values[50:])


def test_thousands_of_written_mediators(build):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(10, 2002))).add_prefix("x")
    terms = " + ".join(data.columns[2:])
    design = build(f"{terms} ~ x0; x1 ~ x0 + {terms}", data=data, engine="patsy").design()
    np.testing.assert_array_equal(design.mediators.whole().T, data.iloc[:, 2:])
