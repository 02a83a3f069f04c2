from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
import zarr

import medformula as mf
from medformula.inference import prepare
from medformula.mediators import source

RIGHT = "a + age"
OUTCOMES = {
    "linear": ("y", {}),
    "logistic": ("ill", {"family": "binomial"}),
    "poisson": ("visits", {"family": "poisson"}),
    "cox": ("Surv(time, event)", {}),
    "case-control": ("ill", {"case_control": True}),
}


def draw(n, p, seed=0):
    """Subjects, and their mediators as float32. The first eight are moved, and four of them act."""
    rng = np.random.default_rng(seed)
    a, age = rng.integers(0, 2, n), rng.normal(size=n)
    M = 5 + rng.normal(size=(n, p)) + np.outer(rng.normal(size=n), rng.normal(0, 0.3, p))
    M[:, :8] += 0.9 * a[:, None]
    linear = 0.4 * a + 0.3 * age + 0.4 * (M[:, :4] - 5.5).sum(axis=1)
    time = rng.exponential(size=n) * np.exp(-linear)
    data = pd.DataFrame(
        {
            "a": a,
            "age": age,
            "y": linear + rng.normal(size=n),
            "z": M[:, 5] + rng.normal(size=n),
            "ill": 1 * (linear + rng.logistic(size=n) > 0),
            "visits": rng.poisson(np.exp(linear / 2)),
            "time": np.minimum(time, 2),
            "event": 1 * (time < 2),
            "w": rng.uniform(0.5, 2, n),
            "site": np.arange(n) % 3,
            "home": np.arange(n) // 3,
        },
        pd.Index([f"s{at}" for at in range(n)], name="id"),
    )
    return data, (M + 3).astype(np.float32)


@pytest.fixture
def small_is_large(monkeypatch):
    """Matrices of a test's size take the routes of those that do not fit in memory."""
    monkeypatch.setattr(prepare, "_HELD", 0)
    monkeypatch.setattr(source, "_SMALL", 0)


@pytest.fixture(scope="session")
def wide():
    data, M = draw(150, 1200)
    names = [f"cg{at}" for at in range(M.shape[1])]
    return SimpleNamespace(data=data, M=M, frame=pd.DataFrame(M, data.index, names), draw=draw)


@pytest.fixture(scope="session")
def model_of(wide):
    def make(mediators, family="linear", data=None, right=RIGHT, block="M", **options):
        left, own = OUTCOMES[family]
        lines = f"B = {block}; B ~ {right}; {left} ~ {right} + B"
        data = wide.data if data is None else data
        return mf.Model(lines, data=data, groups={"M": mediators}, **own, **options)

    return make


@pytest.fixture
def stored(tmp_path):
    """An array as one library holds it on disk."""
    opened = []

    def store(values, kind):
        if kind == "memmap":
            np.save(tmp_path / "m.npy", values)
            return np.load(tmp_path / "m.npy", mmap_mode="r")
        if kind == "zarr":
            return zarr.create_array(tmp_path / "m.zarr", data=values, chunks=(100, 100))
        if kind == "dask":
            import dask.array as da

            return da.from_zarr(store(values, "zarr"))
        with h5py.File(tmp_path / "m.h5", "w") as file:
            file.create_dataset("values", data=values, chunks=kind == "hdf5" or None)
        opened.append(h5py.File(tmp_path / "m.h5"))
        return opened[-1]["values"]

    yield store
    for file in opened:
        file.close()


class Counted:
    """An array that counts the cells that are read, and the most that were read at once."""

    chunks = None

    def __init__(self, values):
        self._values, self.shape, self.dtype = values, values.shape, values.dtype
        self.cells = self.largest = 0

    def __getitem__(self, index):
        found = self._values[index]
        self.cells += found.size
        self.largest = max(self.largest, found.size)
        return found

    def reads(self):
        """Whole matrices' worth, since it was last asked."""
        cells, self.cells = self.cells, 0
        return cells / self._values.size


@pytest.fixture(scope="session")
def counted():
    return Counted


@pytest.fixture(scope="session")
def assert_same():
    def check(found, expected):
        """Far within the 0.01 standard errors that the manual promises."""
        np.testing.assert_allclose((found.params - expected.params) / expected.bse, 0, atol=1e-3)
        np.testing.assert_allclose(found.bse, expected.bse, rtol=1e-3)
        assert (found.nobs, found.n_mediators) == (expected.nobs, expected.n_mediators)

    return check
