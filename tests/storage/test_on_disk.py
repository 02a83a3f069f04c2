"""What refers to a file of mediators opens without it, and is fitted again beside it."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import medformula as mf

SETS = {"one": ["M_0"], "two": ["M_1", "M_2"]}


def write_matrix(path):
    """Whole numbers, which are the same on every machine."""
    k = np.arange(60)
    values = (np.outer(k + 1, np.arange(80) + 3) ** 2 % 101 + 1).astype(np.float32)
    values[3, 7] = np.nan
    np.save(path, values)


def make_things(path):
    k = np.arange(60)
    data = pd.DataFrame({"a": k * k % 7 % 2, "y": k * 37 % 83, "ill": k % 2, "own": k * 5 % 13})
    groups = {"M": np.load(path, mmap_mode="r")}
    lines = "B = log(M) + own; B ~ a; y ~ a + B"
    model = mf.Model(lines, data=data, groups=groups, impute="median", subset="y > 3", context={})
    sampled = mf.Model("own ~ a; ill ~ a + own", data=data, case_control=True, context={})
    return {
        "model": model,
        "result": model.fit(),
        "scan": model.scan(SETS),
        "sampled": sampled.fit(),
    }


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """Its file is named as m.npy, in whatever folder is the current one."""
    monkeypatch.chdir(tmp_path)
    return pickle.loads((Path(__file__).parents[1] / "stored/format-10.pickle").read_bytes())


def test_it_keeps_its_numbers_without_the_file(stored):
    for kind, estimates in stored["estimates"].items():
        np.testing.assert_allclose(stored["things"][kind].tidy()["estimate"], estimates)
        assert "could not be made" not in str(stored["things"][kind])
    assert "allowance for bias" in stored["things"]["result"].summary(details=True).as_text(
        width=200
    )
    assert "case-control" in str(stored["things"]["sampled"])
    with pytest.raises(mf.DataError, match="no longer there"):
        stored["things"]["model"].fit()


def test_its_checksums_still_fit_the_file(stored):
    write_matrix("m.npy")
    things, today = stored["things"], make_things("m.npy")
    np.testing.assert_allclose(things["model"].fit().params, today["result"].params)
    np.testing.assert_allclose(things["scan"]["two"].params, today["scan"]["two"].params)
    assert len(things["result"].mediators(test=True)) == 81
