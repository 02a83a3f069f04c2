import gzip
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

from medformula.errors import DataError
from medformula.files import read_table

FRAME = pd.DataFrame({"id": [7.0, 8, 9], "arm": [2.0, 1, np.nan], "age": [34.5, 99, 51]})
WRITERS = {
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
    "parquet": pd.DataFrame.to_parquet,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_values_and_options(tmp_path, saved, kind):
    frame, path = FRAME.assign(site=["None", "007", "b"]), tmp_path / f"data.{kind}"
    WRITERS[kind](frame, path)
    assert_frame_equal(read_table(path), frame)
    assert_frame_equal(
        read_table(saved(gzip.compress(path.read_bytes(), mtime=0), f"a.{kind}.gz")), frame
    )
    assert read_table(path, text_columns=["id"]).id.tolist() == ["7", "8", "9"]
    with pytest.raises(DataError, match="does not apply"):
        read_table(path, header_row=1)
    with pytest.raises(DataError, match="not plain text, but"):
        read_table(saved(path.read_bytes()))


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_cut_short_is_refused(tmp_path, saved, kind):
    path = tmp_path / f"data.{kind}"
    WRITERS[kind](pd.concat([FRAME] * 100, ignore_index=True), path)
    with pytest.raises(DataError, match=r"damaged|cut short"):
        read_table(saved(path.read_bytes()[:-1001], path.name))


@pytest.mark.parametrize("kind", [*WRITERS, "xlsx", "xls", "sas7bdat"])
def test_text_under_another_extension_is_refused(saved, kind):
    with pytest.raises(DataError, match="starts like plain text"):
        read_table(saved("a,b\n1,2\n", f"data.{kind}"))


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_labels_are_categories_only_if_every_value_has_one(tmp_path, kind):
    path = tmp_path / f"data.{kind}"
    labels = {"arm": {2: "active", 1: "placebo"}, "age": {99: "unknown"}}
    WRITERS[kind](FRAME, path, variable_value_labels=labels)
    with pytest.warns(UserWarning, match=r"age \(99 = 'unknown'\)"):
        frame = read_table(path)
    assert list(frame.arm.cat.categories) == ["placebo", "active"]
    assert frame.arm.cat.codes.tolist() == [1, 0, -1]
    assert frame.age.tolist() == [34.5, 99, 51]


def test_two_codes_with_one_label_stay_apart(tmp_path):
    pyreadstat.write_sav(FRAME, tmp_path / "a.sav", variable_value_labels={"arm": {1: "x", 2: "x"}})
    assert list(read_table(tmp_path / "a.sav").arm.cat.categories) == ["x (1)", "x (2)"]


def test_declared_missing_values_are_missing(tmp_path):
    pyreadstat.write_sav(
        FRAME,
        tmp_path / "a.sav",
        missing_ranges={"age": [99]},
        variable_value_labels={"age": {99: "unknown"}},
    )
    pyreadstat.write_dta(FRAME, tmp_path / "a.dta", variable_value_labels={"age": {99: "unknown"}})
    plain, dot_a = np.float64(99).tobytes(), np.uint64(0x7FE0010000000000).tobytes()
    (tmp_path / "a.dta").write_bytes((tmp_path / "a.dta").read_bytes().replace(plain, dot_a))
    for name in ("a.sav", "a.dta"):
        np.testing.assert_array_equal(read_table(tmp_path / name).age, [34.5, np.nan, 51])


@pytest.mark.parametrize("catalog", ["data.sas7bcat", "formats.sas7bcat"])
def test_sas_labels_come_from_the_catalog(tmp_path, saved, monkeypatch, catalog):
    # Only SAS writes catalogs, so this one is a stand-in.
    meta = SimpleNamespace(value_labels={"ARM.": {1.0: "placebo", 2.0: "active"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *_, **__: ({}, meta))
    saved("catalog", catalog)
    pyreadstat.write_xport(FRAME, tmp_path / "data.xpt", variable_format={"arm": "ARM8."})
    assert read_table(tmp_path / "data.xpt").arm.tolist()[:2] == ["active", "placebo"]


@pytest.mark.parametrize("index", [pd.RangeIndex(1, 4, name="id"), pd.Index(["a", "b", "c"])])
def test_parquet_keeps_the_index_categories_and_long_ids(tmp_path, index):
    columns = {
        "arm": pd.Categorical(["b", "a", "b"], ["b", "a"]),
        "code": pd.array([2**60 + 1, None, 3], dtype="Int64"),
    }
    pd.DataFrame(columns, index=index).to_parquet(tmp_path / "a.parquet")
    frame = read_table(tmp_path / "a.parquet")
    assert list(frame) == ["id", "arm", "code"]
    assert frame.id.tolist() == list(index)
    assert list(frame.arm.cat.categories) == ["b", "a"]
    assert frame.code[0] == str(2**60 + 1)
