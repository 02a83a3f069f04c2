"""Matrices on disk against the same in memory, and a second outcome against the first."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import medformula as mf
from benchmarks.speed.measure import Figure, against, clock, extra_bytes, seconds
from medformula.files.formats.annotated_store import write_zarr

_OUTCOMES = {"linear": "y", "Cox": "Surv(time, event)"}
_MOST_READS = {"linear": 5, "Cox": 12}


def _cohort(n: int, p: int, dtype: Any = np.float32) -> tuple[pd.DataFrame, np.ndarray]:
    """Mediators that share five factors. Twenty are moved, and five of those act."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.integers(0, 2, n), "age": rng.normal(size=n)})
    data["sex"] = rng.integers(0, 2, n)
    matrix = rng.standard_normal((n, p), dtype)
    factors, loadings = rng.standard_normal((n, 5), dtype), rng.standard_normal((5, p), dtype) / 5
    for row, own in zip(matrix, factors, strict=True):
        row += own @ loadings
    matrix[:, (moved := np.arange(20) * (p // 20))] += 0.6 * data[["a"]].to_numpy(dtype)
    linear = 0.4 * data.a + 0.2 * data.age + 0.4 * matrix[:, moved[:5]].sum(axis=1)
    time = rng.exponential(size=n) * np.exp(-linear)
    data["y"], data["time"], data["event"] = linear + rng.normal(size=n), time.clip(0, 2), time < 2
    data["second"] = 0.3 * matrix[:, moved[5:10]].sum(axis=1) + rng.normal(size=n)
    return data, matrix


def _model(data: pd.DataFrame, matrix: Any, outcome: str = "y") -> mf.Model:
    lines = f"M ~ a + age + sex; {outcome} ~ a + M + age + sex"
    return mf.Model(lines, data=data, groups={"M": matrix})


def _fitted(data: pd.DataFrame, matrix: Any, outcome: str) -> mf.Result:
    return _model(data, matrix, outcome).fit()


class _Counted:
    """Counts the cells that are read, and the runs of 256 mediators that they lie in."""

    chunks = (1, 256)

    def __init__(self, values: np.ndarray) -> None:
        self._values, self.shape, self.dtype = values, values.shape, values.dtype
        self.cells = self.runs = 0.0

    def __getitem__(self, index: Any) -> np.ndarray:
        positions = np.arange(self.shape[1])[index[1]]
        self.cells += len(positions) / self.shape[1]
        self.runs += len(np.unique(positions // 256)) / -(-self.shape[1] // 256)
        return self._values[index]

    def during(self, task: Callable[[], Any]) -> tuple[Any, str]:
        self.cells = self.runs = 0.0
        return task(), f"{self.cells:.3f} ({self.runs:.2f} in whole chunks)"


def disk() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        for p in (40_000, 400_000):
            data, matrix = _cohort(500, p)
            np.save(path := Path(folder, f"{p}.npy"), matrix)
            mapped = np.load(path, mmap_mode="r")
            for family, outcome in _OUTCOMES.items():
                _fitted(data, mapped[:, :10_000], outcome)  # for the imports
                extra = extra_bytes(partial(_fitted, data, mapped, outcome))
                share = against(extra / matrix.nbytes, most=0.25) if p > 40_000 else ()
                what = f"500 × {p:,}, {family}: memory for the model and its fit, over the matrix"
                yield Figure(what, f"{extra / 1e6:,.0f} MB", *share)
        yield from _reads(data, matrix)
        yield from _stores(data, matrix, mapped, Path(folder))
        for n in (100, 1000):
            data, matrix = _cohort(n, 200_000)
            np.save(path := Path(folder, f"{n}.npy"), matrix)
            extra = extra_bytes(partial(_fitted, data, np.load(path, mmap_mode="r"), "y"))
            what = f"{n:,} × 200,000, linear: memory, over the matrix"
            yield Figure(what, f"{extra / 1e6:,.0f} MB", f"{extra / matrix.nbytes:.3g}")


def _reads(data: pd.DataFrame, matrix: np.ndarray) -> Iterator[Figure]:
    counted = _Counted(matrix)
    for family, outcome in _OUTCOMES.items():
        model, of_model = counted.during(partial(_model, data, counted, outcome))
        result, reads = counted.during(model.fit)
        target = against(counted.cells, most=_MOST_READS[family])
        yield Figure(f"500 × 400,000, {family}: reads of the matrix by the fit", reads, *target)
    yield Figure("by `Model()`", of_model)
    yield Figure("by the first summary", counted.during(result.summary)[1])
    (model := _model(data, counted)).fit()
    second = counted.during(lambda: model.update("second ~ .").fit())[1]
    yield Figure("by a second linear outcome", second)


def _stores(
    data: pd.DataFrame, matrix: np.ndarray, mapped: np.ndarray, folder: Path
) -> Iterator[Figure]:
    import dask.array as da
    import h5py
    import zarr

    labels = [pd.DataFrame(index=np.arange(size).astype(str)) for size in matrix.shape]
    write_zarr(folder / "m.zarr", matrix, labels, lambda share: None)
    with h5py.File(folder / "m.h5", "w") as file:
        tiles = zarr.open(folder / "m.zarr/X", mode="r")
        stores = {
            "a memmap": mapped,
            "HDF5": file.create_dataset("X", data=matrix),
            "Zarr": tiles,
            "Dask's threads on a memmap": da.from_array(mapped, (500, 8000), name=False),
        }
        for family, outcome in _OUTCOMES.items():
            held = _model(data, matrix, outcome)
            expected, in_memory = held.fit(), seconds(held.fit, 3)
            yield Figure(f"500 × 400,000, {family}: a fit from memory", clock(in_memory))
            for name, store in stores.items():
                model = _model(data, store, outcome)
                gap = ((model.fit().params - expected.params) / expected.bse).abs().max()
                time = seconds(model.fit, 3 if store is mapped else 1)
                what = f"from {name}, within {gap:.0e} standard errors"
                yield Figure(what, clock(time), *against(time / in_memory, most=2))


def rows() -> Iterator[Figure]:
    """What the manual's figures for a cohort of 20,000 are worked out from."""
    data, matrix = _cohort(8000, 24_000)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "m.npy"), matrix)
        mapped = np.load(path, mmap_mode="r")
        pd.DataFrame(matrix[:500, :20_000].T).to_csv(
            text := Path(folder, "m.csv"), float_format="%.4f"
        )
        del matrix
        yield Figure("8,000 × 24,000: `Model()`", clock(seconds(partial(_model, data, mapped))))
        for family, outcome in _OUTCOMES.items():
            model = _model(data, mapped, outcome)
            yield Figure(f"a {family} fit", clock(seconds(model.fit)))
            extra = extra_bytes(model.fit)
            yield Figure("its memory, over n²", f"{extra / 1e6:,.0f} MB", f"{extra / 8000**2:.3g}")
        extra = extra_bytes(model.update(weights=1 + np.arange(8000) % 3).fit)
        yield Figure("the same with weights", f"{extra / 1e6:,.0f} MB", f"{extra / 8000**2:.3g}")
        (model := _model(data, mapped)).fit()
        second = seconds(lambda: model.update("second ~ .").fit(), afresh=False)
        yield Figure("a second linear outcome", clock(second))
        convert = partial(mf.convert, text, Path(folder, "m.zarr"), overwrite=True)
        yield Figure("`convert()` of 10 million numbers", clock(seconds(convert)))
        yield Figure("its memory", f"{extra_bytes(convert) / 1e6:,.0f} MB")


def tall() -> Iterator[Figure]:
    """With fewer mediators than rows, a fit works on a temporary copy of the file."""
    data, matrix = _cohort(50_000, 3000)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "m.npy"), matrix)
        build = partial(_model, data, np.load(path, mmap_mode="r"))
        in_memory = seconds(partial(_fitted, data, matrix, "y"), 2)
        time = seconds(lambda: build().fit(), 2)
        what = "50,000 × 3,000, linear: a model and its fit from a memmap, over those from memory"
        yield Figure(what, clock(time), f"{time / in_memory:.3g}")
        for part, task in (("the model's checks", build), ("the fit", build().fit)):
            extra = extra_bytes(task)
            share = f"{extra / matrix.nbytes:.3g}"
            yield Figure(f"memory for {part}, over the matrix", f"{extra / 1e6:,.0f} MB", share)


def outcomes() -> Iterator[Figure]:
    """The first is a fit alone. The second is `update()` and a fit."""
    for n, p in ((500, 50_000), (20_000, 1000)):
        model = _model(*_cohort(n, p, np.float64))
        for name, options in (("classical", {}), ("robust", {"cov_type": "HC1"})):

            def second(model: mf.Model = model, options: dict = options) -> None:
                model.update("second ~ .").fit(**options)

            first = seconds(partial(model.fit, **options), 5)
            time = seconds(second, 5, afresh=False)
            what = f"{n:,} × {p:,}, {name}: a second outcome, after {clock(first)} for the first"
            yield Figure(what, clock(time), *against(time / first, most=0.4))
