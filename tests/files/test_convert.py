"""Text of any size into Zarr, with the values that `read_matrix` gives of the text itself."""

import gzip
import signal
import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest
from packaging.version import Version

import medformula as mf
from medformula.cli import main
from medformula.files.text import stream


@pytest.fixture(autouse=True)
def _short_batches(monkeypatch):
    monkeypatch.setattr(stream, "_BATCH", 300)


@pytest.fixture
def betas():
    """Probes × samples."""
    values = np.random.default_rng(0).random((60, 8)).round(4)
    values[40, 3] = np.nan
    probes = pd.Index([f"cg{at}" for at in range(59)] + ["cgé"], name="probe")
    return pd.DataFrame(values, probes, [f"00{at}" for at in range(8)])


def series(frame):
    about = '!Series_title\t"A "study"\n!Sample_title\t"a"\n!series_matrix_table_begin\n'
    table = frame.rename_axis("ID_REF").to_csv(sep="\t", na_rep="null")
    return f"{about}{table}!series_matrix_table_end\n"


SAVED = {
    "plain": lambda f: f.to_csv().encode(),
    "subjects in rows": lambda f: f.T.rename_axis("id").to_csv().encode(),
    "gzip": lambda f: gzip.compress(f.to_csv(sep="\t", na_rep="NA").encode()),
    "German": lambda f: f.to_csv(sep=";", decimal=",", lineterminator="\r\n").encode("cp1252"),
    "UTF-16": lambda f: f.to_csv(sep="\t").encode("utf-16"),
    "a mark": lambda f: f.to_csv(lineterminator="\r").encode("utf-8-sig"),
    "R's table": lambda f: f.to_csv(sep=" ", index_label=False, na_rep="NA", quoting=2).encode(),
    "R's row numbers": lambda f: f.reset_index().to_csv(quoting=2).encode(),
    "names last": lambda f: f.assign(probe=f.index).to_csv(index=False).encode(),
    "a title": lambda f: f"Beta values\n\n{f.to_csv()}\n\n".encode(),
    "annotations": lambda f: f.assign(gene='A, "B"\nC').to_csv().encode(),
    "a last separator": lambda f: f.to_csv(lineterminator=",\n").encode(),
    "GEO": lambda f: series(f).encode(),
}


@pytest.mark.parametrize("saved", SAVED)
def test_however_it_was_saved(betas, tmp_path, saved):
    (tmp_path / "m.txt").write_bytes(SAVED[saved](betas))
    matrix = mf.convert(tmp_path / "m.txt", tmp_path / "m.zarr", dtype="float64")
    assert (matrix.index.tolist(), matrix.columns.tolist()) == (list(betas), list(betas.index))
    np.testing.assert_array_equal(matrix[matrix.columns], betas.T)
    np.testing.assert_array_equal(mf.read_matrix(tmp_path / "m.zarr", betas.columns), betas.T)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["m.txt", "m.zarr"]


def test_anndata_opens_it(betas, tmp_path):
    anndata = pytest.importorskip("anndata")
    if Version(version("anndata")) < Version("0.12"):
        pytest.skip("AnnData reads with Zarr 3 from its version 0.12")
    betas.assign(gene="TP53").to_csv(tmp_path / "m.csv")
    mf.convert(tmp_path / "m.csv", tmp_path / "m.zarr")
    study = anndata.read_zarr(tmp_path / "m.zarr")
    np.testing.assert_array_equal(study.to_df(), betas.T.astype(np.float32))
    assert study.obs_names.tolist() == list(betas)
    assert set(study.var["gene"]) == {"TP53"}


def damaged(text, line, change):
    lines = text.split("\n")
    lines[line - 1] = change(lines[line - 1])
    return "\n".join(lines).encode()


FAULTS = {
    "a word": (
        lambda f: damaged(f.to_csv(), 50, lambda s: s.rpartition(",")[0] + ",<LOD"),
        "line 50",
    ),
    "a short line": (lambda f: damaged(f.to_csv(), 50, lambda s: s[:20]), "line 50 has 4 cells"),
    "another mark": (
        lambda f: damaged(f.to_csv(sep=";"), 50, lambda s: s.replace(".", ",")),
        "line 50",
    ),
    "an open quote": (lambda f: damaged(f.to_csv(), 50, lambda s: '"' + s), "line 50 opens"),
    "a second header": (lambda f: (2 * f.add_prefix("s").to_csv()).encode(), "line 62"),
    "a total": (lambda f: f.rename({"cgé": "Total"}).to_csv().encode(), "line 61 .* total"),
    "cut gzip": (lambda f: gzip.compress(f.to_csv().encode())[:-200], "cut short"),
    "cut GEO": (lambda f: series(f)[:-25].encode(), "cut short"),
    "huge": (lambda f: (f * 1e60).to_csv().encode(), "dtype='float64'"),
    "long form": (lambda f: f.T.add_prefix("s", axis=0).stack().to_csv().encode(), "Long form"),
    "no names": (lambda f: f.add_prefix("s").to_csv(index=False).encode(), "no column labels"),
    "empty": (lambda f: b"", "empty"),
    "a workbook": (lambda f: b"PK\x03\x04abc", "not plain text"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_leaves_nothing(betas, tmp_path, fault):
    content, words = FAULTS[fault]
    (tmp_path / "m.csv").write_bytes(content(betas))
    with pytest.raises(mf.DataError, match=f"Cannot read .*{words}"):
        mf.convert(tmp_path / "m.csv", tmp_path / "m.zarr")
    assert [path.name for path in tmp_path.iterdir()] == ["m.csv"]


def test_the_command_and_its_advice(betas, tmp_path, capsys):
    table = betas.assign(chromosome=["1"] * 59 + ["X"]).astype(object)
    table.iloc[30, 2], table.iloc[31, 2] = "<LOD", -9
    table.to_csv(tmp_path / "m.csv")
    command = ["convert", str(tmp_path / "m.csv"), str(tmp_path / "m.zarr"), "--na-values=-9"]
    for advice in ("--na-values '<LOD'", "--text-columns chromosome"):
        assert main(command) == 2
        assert advice in capsys.readouterr().err
        command += advice.replace("'", "").split()
    assert main(command) == 0
    assert "8 subjects (000, 001, 002 and 5 more) and 60 mediators" in capsys.readouterr().out
    assert mf.read_matrix(tmp_path / "m.zarr", betas.columns).isna().to_numpy().sum() == 3
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main([*command, "--overwrite"]) == 0


def test_only_a_zarr_folder_is_ever_replaced(betas, tmp_path):
    betas.to_csv(tmp_path / "m.csv")
    (tmp_path / "mine.zarr").mkdir()
    with pytest.raises(mf.DataError, match="is no Zarr folder"):
        mf.convert(tmp_path / "m.csv", tmp_path / "mine.zarr", overwrite=True)


@pytest.mark.subprocess
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_an_interruption_leaves_the_old_folder_and_no_new_one(betas, tmp_path, name):
    betas.to_csv(tmp_path / "m.csv")
    mf.convert(tmp_path / "m.csv", tmp_path / "m.zarr")
    (2 * betas).to_csv(tmp_path / "m.csv")
    script = f"""
import os, signal, zarr, medformula as mf
signal.signal(signal.SIGINT, signal.default_int_handler)
zarr.Group.create_group = lambda *given, **more: signal.raise_signal(signal.{name})
mf.convert("m.csv", "m.zarr", overwrite=True)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.returncode == -getattr(signal, name)
    np.testing.assert_allclose(mf.read_matrix(tmp_path / "m.zarr", betas.columns), betas.T, 1e-6)
    left = {path.name for path in tmp_path.iterdir()} - {"m.csv", "m.zarr"}
    assert all(each.startswith(".medformula-") for each in left)
    assert len(left) == (name == "SIGKILL")
