"""Files that stay on disk, with their names and ids."""

import pickle
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy import sparse

import medformula as mf
from medformula.cli import main
from medformula.files import reading

pytestmark = pytest.mark.usefixtures("small_is_large")


def write(frame, path, is_transposed=False):
    frame = frame.T.rename_axis("probe") if is_transposed else frame
    if path.suffix == ".parquet":
        frame.to_parquet(path, row_group_size=130)
    elif path.suffix == ".zarr":
        frame.to_csv(path.with_suffix(".csv"))
        mf.convert(path.with_suffix(".csv"), path, subjects_in="rows", overwrite=True)
    else:
        with h5py.File(path, "w") as file:
            file["X"] = frame.to_numpy()
            for name, labels in (("obs", frame.index), ("var", frame.columns)):
                group = file.create_group(name)
                group.attrs.update({"_index": "_index", "column-order": []})
                group.create_dataset("_index", data=labels.tolist(), dtype=h5py.string_dtype())
    return path


@pytest.fixture(scope="module")
def frame(wide):
    """In another order than the data, with a subject less and a stranger more."""
    return wide.frame.iloc[::-1, :300].rename({"s7": "stranger"})


@pytest.mark.parametrize("is_transposed", [False, True])
@pytest.mark.parametrize("suffix", [".parquet", ".zarr", ".h5ad"])
def test_it_pairs_by_id(wide, frame, model_of, assert_same, tmp_path, suffix, is_transposed):
    path = write(frame, tmp_path / f"m{suffix}", is_transposed)
    matrix = mf.read_matrix(path, wide.data.index, lazy=True)
    assert matrix.columns.tolist() == frame.columns.tolist()
    assert "300 mediators (cg0, cg1, cg2 and 297 more)" in repr(matrix)
    some = matrix[["cg290", "cg3"]]
    np.testing.assert_array_equal(some, frame.loc[some.index, ["cg290", "cg3"]])
    block = "scale(M - starts_with('cg2'))"
    found = model_of(matrix, block=block).fit()
    assert_same(found, model_of(frame, block=block).fit())
    assert found.nobs == 149
    assert pickle.loads(pickle.dumps(found)).influence().equals(found.influence())


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("suffix", [".parquet", ".zarr"])
def test_the_data_may_have_their_ids_in_a_column(wide, frame, model_of, tmp_path, suffix, lazy):
    numbers = {name: 1000 + at for at, name in enumerate([*wide.data.index, "stranger"])}
    data = wide.data.rename(numbers).rename_axis("eid").reset_index()
    path = write(frame.rename(numbers).rename_axis("eid"), tmp_path / f"m{suffix}")
    model = model_of(mf.read_matrix(path, data, id="eid", lazy=lazy), data=data)
    expected = model_of(frame).fit().params
    np.testing.assert_allclose(model.fit().params, expected, rtol=1e-5)
    np.testing.assert_allclose(model.update(data=data[::-1]).fit().params, expected, rtol=1e-5)


@pytest.mark.parametrize("suffix", [".parquet", ".zarr", ".h5ad"])
def test_codes_for_gaps(wide, frame, model_of, tmp_path, suffix):
    coded = frame.copy()
    coded.iloc[:4, 200] = -9
    matrix = mf.read_matrix(
        write(coded, tmp_path / f"m{suffix}"), frame.index, lazy=True, na_values=-9
    )
    assert model_of(matrix).fit().nobs == 145


def test_a_column_of_words_must_be_left_out(wide, frame, model_of, tmp_path):
    path = write(frame.assign(plate="A"), tmp_path / "m.parquet")
    matrix = mf.read_matrix(path, wide.data.index, lazy=True)
    with pytest.raises(mf.DataError, match=r"'plate' of .* is not a column of numbers"):
        model_of(matrix)
    assert model_of(matrix, block="M - plate").fit().n_mediators == 300


@pytest.mark.parametrize("suffix", [".parquet", ".zarr"])
def test_old_ids_are_not_used_with_a_new_file(wide, frame, model_of, tmp_path, suffix):
    matrix = mf.read_matrix(write(frame, tmp_path / f"m{suffix}"), wide.data.index, lazy=True)
    write(frame[::-1], tmp_path / f"m{suffix}")
    with pytest.raises(mf.DataError, match="written again since its ids were read"):
        model_of(matrix)


def test_what_cannot_stay_on_disk_says_what_to_do(wide, frame, tmp_path):
    frame.to_csv(tmp_path / "m.csv")
    frame.stack().rename("level").reset_index().to_parquet(tmp_path / "long.parquet")
    zarr.create_array(tmp_path / "bare.zarr", data=wide.M)
    (tmp_path / "empty.zarr").mkdir()
    for name, options, words in (
        ("m.csv", {}, "medformula convert"),
        ("long.parquet", {"values": "level"}, "long form cannot stay on disk"),
        ("bare.zarr", {}, "Give a bare array in groups="),
        ("empty.zarr", {}, "is not a Zarr folder"),
        ("absent.zarr", {}, "no such file"),
    ):
        with pytest.raises(mf.DataError, match=words):
            mf.read_matrix(tmp_path / name, wide.data.index, lazy=True, **options)


@pytest.mark.parametrize(
    ("suffix", "library", "extra"), [(".zarr", "zarr", "zarr"), (".h5ad", "h5py", "hdf5")]
)
def test_an_absent_library_gives_its_line(frame, tmp_path, monkeypatch, suffix, library, extra):
    path = write(frame.iloc[:, :5], tmp_path / f"m{suffix}")
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(mf.DataError, match=rf"pip install 'medformula\[{extra}\]'"):
        mf.read_matrix(path, frame.index, lazy=True)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_what_anndata_writes(wide, frame, model_of, assert_same, tmp_path, layout):
    anndata = pytest.importorskip("anndata")
    obs = wide.data.assign(site=pd.Categorical(wide.data.site), n=pd.array([1, None] * 75))
    values = wide.frame[frame.columns]
    study = anndata.AnnData(layout(values.to_numpy()), obs, pd.DataFrame(index=frame.columns))
    study.layers["twice"] = 2 * study.X
    study.write_h5ad(path := tmp_path / "m.h5ad")
    expected = model_of(values).fit()
    assert_same(model_of(mf.read_matrix(path, obs.index, lazy=True)).fit(), expected)
    layer = mf.read_matrix(path, obs.index, values="twice", lazy=True)
    np.testing.assert_array_equal(layer["cg5"], 2 * values["cg5"])
    backed = anndata.read_h5ad(path, backed="r")
    found = mf.Model("M ~ a + age; y ~ a + age + M", data=backed).fit()
    backed.file.close()
    assert not found._analysis.design.mediators.is_in_memory
    assert_same(found, expected)
    assert pickle.loads(pickle.dumps(found)).influence().equals(found.influence())


def test_anndata_gives_a_dask_array_its_ids(wide, frame, model_of, assert_same, stored):
    anndata = pytest.importorskip("anndata")
    values = stored(frame.to_numpy(), "dask")
    study = anndata.AnnData(values, frame[[]], pd.DataFrame(index=frame.columns))
    found = model_of(study).fit()
    assert found._analysis.design.mediators.is_delayed
    assert_same(found, model_of(frame).fit())


@pytest.mark.parametrize("suffix", [".parquet", ".zarr", ".h5ad"])
def test_the_command_reads_a_large_file_lazily(wide, frame, tmp_path, monkeypatch, capsys, suffix):
    wide.data.to_csv(tmp_path / "people.csv")
    frame.to_csv(tmp_path / "eager.csv")

    def printed(mediators, *more):
        model = "M ~ a + age; y ~ a + age + M"
        flags = "--id", "id", "--mediators", str(mediators), "--format", "csv"
        assert main(["fit", str(tmp_path / "people.csv"), model, *flags, *more]) == 0
        return [float(line.split(",")[2]) for line in capsys.readouterr().out.splitlines()[1:]]

    expected, path = printed(tmp_path / "eager.csv"), write(frame, tmp_path / f"m{suffix}")
    monkeypatch.setattr(reading, "_LARGE", 1000)
    monkeypatch.setattr("medformula.compiler.sample.mediator_matrix._copied", None)
    assert printed(path) == pytest.approx(expected, rel=1e-4)
