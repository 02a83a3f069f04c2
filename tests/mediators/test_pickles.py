"""A pickle refers to the file. Its numbers outlive the file, and no refit reads another."""

import os
import pickle
import shutil

import h5py
import numpy as np
import pytest

import medformula as mf

pytestmark = pytest.mark.usefixtures("small_is_large")

SETS = {"first": ["M_0", "M_1", "M_2"], "last": ["M_1000", "M_1100"]}
FILES = {"memmap": "m.npy", "zarr": "m.zarr", "hdf5": "m.h5", "dask": "m.zarr"}


@pytest.mark.parametrize("kind", FILES)
def test_the_numbers_show_without_the_file(wide, model_of, stored, tmp_path, kind):
    model = model_of(stored(wide.M, kind), block="log(M)", subset="age < 2")
    result, scan = model.fit(), model.scan(SETS)
    assert len(pickle.dumps(result)) < wide.M.nbytes / 3
    content = pickle.dumps((model, result, scan))
    assert len(content) < wide.M.nbytes / 2
    shown, influence = (str(result), str(scan), str(result.table())), result.influence()

    shutil.move(tmp_path / FILES[kind], tmp_path / "elsewhere")
    model, result, scan = pickle.loads(pickle.dumps(pickle.loads(content)))
    assert (str(result), str(scan), str(result.table())) == shown
    assert len(result.mediators()) == 1200
    assert "Indirect" in result.report(mediators=False)
    for refit in (model.fit, result.influence, lambda: scan["first"]):
        with pytest.raises(mf.DataError, match=r"no longer there|has been moved"):
            refit()

    shutil.move(tmp_path / "elsewhere", tmp_path / FILES[kind])
    assert result.influence().equals(influence)
    assert model.fit().params.equals(result.params)
    assert scan["first"].params.iloc[0] == pytest.approx(scan.tidy()["estimate"][0])


def one_cell(M):
    M[70, 600] = np.nextafter(M[70, 600], 0)


def two_rows_swapped(M):
    M[[0, 1]] = M[[1, 0]]


def negated(M):
    M *= -1


@pytest.mark.parametrize("change", [one_cell, two_rows_swapped, negated])
def test_a_changed_file_is_refused(wide, model_of, stored, tmp_path, change):
    model = model_of(stored(wide.M, "memmap"))
    result = model.fit()
    content = pickle.dumps((model, result))
    change(values := np.load(tmp_path / "m.npy", mmap_mode="r+"))
    values.flush()
    opened, its_result = pickle.loads(content)
    refits = model.fit, opened.fit, lambda: its_result.mediators(test=True)
    for refit in (*refits, lambda: model.update(subset="age < 1")):
        with pytest.raises(mf.DataError, match=r"m\.npy have changed since the model was built"):
            refit()
    assert str(its_result) == str(result)


def test_a_copy_of_the_file_is_as_good(wide, model_of, stored, tmp_path):
    result = model_of(stored(wide.M, "memmap")).fit()
    shutil.copyfile(tmp_path / "m.npy", tmp_path / "copy")
    os.replace(tmp_path / "copy", tmp_path / "m.npy")
    assert pickle.loads(pickle.dumps(result)).influence().equals(result.influence())


def test_a_file_that_is_cut_short_does_not_end_the_process(wide, model_of, stored, tmp_path):
    model = model_of(stored(wide.M, "memmap"))
    result, content = model.fit(), pickle.dumps(model)
    os.truncate(tmp_path / "m.npy", 5000)
    for each in (model, pickle.loads(content)):
        with pytest.raises(mf.DataError, match="cannot be read from"):
            each.fit()
    assert "could not be made" in " ".join(result.notes)
    with pytest.raises(mf.DataError, match="cannot be read from"):
        model.scan(SETS)


@pytest.mark.parametrize("view", [np.s_[10:, 100:900:2], np.s_[::-1, ::-3]], ids=["part", "back"])
def test_a_view_of_a_memmap(wide, model_of, stored, view):
    model = model_of(
        stored(np.asfortranarray(wide.M), "memmap")[view], data=wide.data.iloc[view[0]]
    )
    values = pickle.loads(pickle.dumps(model))._compiled.design().mediators.whole()
    np.testing.assert_array_equal(values.T, wide.M[view])


def test_an_hdf5_file_may_be_closed_and_is_not_kept_locked(wide, model_of, assert_same, tmp_path):
    with h5py.File(tmp_path / "m.h5", "w") as file:
        model = model_of(file.create_dataset("values", data=wide.M))
    assert_same(model.fit(), model_of(wide.M).fit())
    with h5py.File(tmp_path / "m.h5", "r+") as file:
        file["more"] = np.arange(3)
    assert_same(model.fit(), model_of(wide.M).fit())


def test_the_memmaps_of_joblibs_workers_are_copied(wide, model_of, tmp_path):
    (folder := tmp_path / "joblib_memmapping_folder_1").mkdir()
    np.save(folder / "m.npy", wide.M)
    content = pickle.dumps(model_of(np.load(folder / "m.npy", mmap_mode="r")))
    shutil.rmtree(folder)
    assert pickle.loads(content).fit().nobs == 150
