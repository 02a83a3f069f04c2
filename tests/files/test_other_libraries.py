"""Where a library does something else than one would assume."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlsxwriter

import medformula as mf


def test_a_real_sas_catalog(shared):
    frame = mf.read_table(shared("cases/files/labelled.sas7bdat"))
    assert set(frame["SEXA"].dropna()) == {"Male", "Female"}


@pytest.mark.parametrize("encoding", ["latin-1", "latin_1", "L1", "cp1252", "iso8859_15"])
def test_pythons_names_of_encodings(tmp_path, encoding):
    path = tmp_path / "data.sav"
    pyreadstat.write_sav(pd.DataFrame({"town": ["KQln"]}), path)
    path.write_bytes(path.read_bytes().replace(b"KQln", "Köln".encode("latin-1")))
    assert mf.read_table(path, encoding=encoding)["town"].tolist() == ["Köln"]


def test_a_formula_with_a_placeholder_spoils_its_own_column_alone(tmp_path):
    path = tmp_path / "data.xlsx"
    with xlsxwriter.Workbook(path) as book:
        for name, last in (("sums", "=A2+1"), ("plain", 5)):
            sheet = book.add_worksheet(name)
            sheet.write_row(0, 0, ["a", "b"])
            sheet.write_row(1, 0, [1, last])
    with pytest.warns(UserWarning, match="row 2, column 'b' has a formula that was never"):
        assert mf.read_table(path, sheet="sums").iloc[0].tolist() == [1, "(never calculated)"]
    assert mf.read_table(path, sheet="plain")["b"].tolist() == [5]


@pytest.mark.parametrize(
    ("kind", "term"), [("categorical", "a[T.z]"), ("enum", "a[T.b]"), ("ordered", "a[T.b]")]
)
def test_one_reference_level_on_every_route(tmp_path, study, kind, term):
    path, values = tmp_path / "data.parquet", np.random.default_rng(0).normal(size=(2, 20))
    cells = {"a": ["z", "b"] * 10, "m": values[0], "y": values[1]}
    if kind == "ordered":
        levels = pa.DictionaryArray.from_arrays([0, 1] * 10, ["z", "b"], ordered=True)
        table = pa.table(cells | {"a": levels})
        pq.write_table(table, path)
        other = table.to_pandas(types_mapper=pd.ArrowDtype)
    else:
        dtype = pl.Enum(["z", "b"]) if kind == "enum" else pl.Categorical
        table = pl.DataFrame(cells, schema_overrides={"a": dtype})
        table.write_parquet(path)
        other = table.to_arrow()
    for data in (table, other, mf.read_table(path)):
        assert study("a", data).fit().tidy()["term"][0] == term
