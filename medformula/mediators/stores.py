"""The places where a large matrix may lie. Each is a record of plain values, which a pickle holds.

A store opens its file for one pass and closes it again, so that it never keeps a file locked.
"""

import os
import pickle
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from medformula.common.arrays import Ints, as_slice
from medformula.errors import DataError, SourceError

Slabs = Iterator[tuple[Any, int]]
"""An array with a row for each of some mediators, which Dask may delay, and their number."""

_LARGEST_SLAB = 1 << 27  # cells that are read at once, so that no chunk is unpacked twice
_BLOCKS_AT_ONCE = 8  # Zarr is slow to start on each request
_EXTRAS = {"zarr": "zarr", "h5py": "hdf5", "dask": "dask"}


def optional(library: str, purpose: str) -> Any:
    """Import a library that the package does not require."""
    try:
        return import_module(library)
    except ImportError:
        raise SourceError(
            f"{purpose} needs {library}. Install it: pip install 'medformula[{_EXTRAS[library]}]'"
        ) from None


@dataclass(eq=False, kw_only=True)
class Store(ABC):
    path: str = ""
    shape: tuple[int, int]
    """As it is stored."""
    is_single_precision: bool
    is_transposed: bool = False
    """Whether its rows are the mediators, and its columns the subjects."""
    live: Any = field(default=None, repr=False)
    """The user's own object, or one that was dear to open. A pickle does not hold it."""

    is_delayed = False

    @property
    def name(self) -> str:
        return self.path

    @abstractmethod
    def read(self, positions: Ints, width: int) -> Slabs:
        """The mediators at some rising positions, in that order."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"live": None}

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        if tuple(shape) != self.shape:
            raise ValueError(f"its shape was {self.shape}, and is now {tuple(shape)}")


@dataclass(eq=False, kw_only=True)
class _Sliced(Store):
    """One that is indexed as NumPy's arrays are."""

    @abstractmethod
    def _opened(self) -> Any:
        """A context that gives the array."""

    def read(self, positions: Ints, width: int) -> Slabs:
        axis = int(not self.is_transposed)
        with self._opened() as array:
            self._check_shape(array.shape)
            chunk = (getattr(array, "chunks", None) or (1, 1))[axis]
            most = max(min(_LARGEST_SLAB // self.shape[1 - axis], self.shape[axis] // 8), width)
            step = min(max(_BLOCKS_AT_ONCE * width // chunk, 1) * chunk, most)
            for own in np.split(positions, np.flatnonzero(np.diff(positions // step)) + 1):
                yield self._slab(array, own), len(own)

    def _slab(self, array: Any, positions: Ints) -> np.ndarray:
        """Mediators that lie close together are read as one run, which is far quicker."""
        first, stop = int(positions[0]), int(positions[-1]) + 1
        is_close = stop - first <= 8 * len(positions)
        index = slice(first, stop) if is_close else positions
        slab = array[index, :] if self.is_transposed else array[:, index].T
        slab = slab.toarray() if hasattr(slab, "toarray") else np.asarray(slab)
        return slab[as_slice(positions - first)] if is_close else slab


@dataclass(eq=False, kw_only=True)
class Mapped(_Sliced):
    """A NumPy memmap, or any view of one."""

    dtype: str
    offset: int
    strides: tuple[int, int]

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        if self.live is None:
            content = np.memmap(self.path, np.uint8, "r")
            yield np.ndarray(self.shape, self.dtype, content, self.offset, self.strides)
            return
        root = _mapping(self.live)
        if root.base.size() < root.offset + root.nbytes:  # reading it would end the process
            raise ValueError("it has been cut short")
        yield np.asarray(self.live)


@dataclass(eq=False, kw_only=True)
class _InGroup(_Sliced):
    """An array within a Zarr or HDF5 file. AnnData stores a sparse one as a group of three."""

    key: str

    def _array(self, element: Any) -> Any:
        if hasattr(element, "shape"):
            return element
        if self.live is None:
            from scipy import sparse

            is_by_rows = element.attrs["encoding-type"] == "csr_matrix"
            parts = tuple(element[name][:] for name in ("data", "indices", "indptr"))
            kind = sparse.csr_matrix if is_by_rows else sparse.csc_matrix
            matrix = kind(parts, shape=tuple(element.attrs["shape"]))
            matrix.check_format(full_check=True)
            self.live = matrix.tocsr() if self.is_transposed else matrix.tocsc()
        return self.live


@dataclass(eq=False, kw_only=True)
class InZarr(_InGroup):
    @contextmanager
    def _opened(self) -> Iterator[Any]:
        zarr = optional("zarr", f"Reading {self.path}")
        yield self._array(zarr.open(str(Path(self.path, self.key).resolve(strict=True)), mode="r"))


@dataclass(eq=False, kw_only=True)
class InHdf5(_InGroup):
    @contextmanager
    def _opened(self) -> Iterator[Any]:
        h5py = optional("h5py", f"Reading {self.path}")
        if isinstance(self.live, h5py.Dataset) and self.live.id.valid:
            yield self._quickest(self.live)
            return
        with h5py.File(self.path, "r") as file:
            yield self._quickest(self._array(file[self.key]))

    def _quickest(self, dataset: Any) -> Any:
        """HDF5 reads columns of a dataset without chunks three times as slowly as a memmap does."""
        if (
            not hasattr(dataset, "file")
            or dataset.file.userblock_size
            or dataset.file.driver != "sec2"
        ):
            return dataset
        dataset.file.flush()
        offset = dataset.id.get_offset()
        if offset is None or dataset.id.get_storage_size() != dataset.nbytes:
            return dataset
        return np.memmap(self.path, dataset.dtype, "r", offset, dataset.shape)


@dataclass(eq=False, kw_only=True)
class InParquet(Store):
    columns: Ints
    """The positions in the file of the columns of the matrix."""

    def read(self, positions: Ints, width: int) -> Slabs:
        import pyarrow.parquet as pq

        os.stat(self.path)
        with pq.ParquetFile(self.path, buffer_size=1 << 16, pre_buffer=False) as file:
            self._check_shape((file.metadata.num_rows, self.shape[1]))
            if self.is_transposed:
                yield from self._rows(file, positions, width)
                return
            for start in range(0, len(positions), width):
                own = self.columns[positions[start : start + width]].tolist()
                table = file.reader.read_all(column_indices=own, use_threads=False)
                yield self._numbers(table), len(own)

    def _rows(self, file: Any, positions: Ints, width: int) -> Slabs:
        """A group of rows can only be read from its start."""
        end = 0
        for group in range(file.num_row_groups):
            start = end
            end = end + file.metadata.row_group(group).num_rows
            own = positions[slice(*positions.searchsorted([start, end]))]
            if not len(own):
                continue
            for batch in file.reader.iter_batches(
                4 * width, [group], column_indices=self.columns.tolist(), use_threads=False
            ):
                stop = start + batch.num_rows
                if len(here := own[slice(*own.searchsorted([start, stop]))]):
                    yield self._numbers(batch).T[as_slice(here - start)], len(here)
                if (start := stop) > own[-1]:
                    break

    def _numbers(self, table: Any) -> np.ndarray:
        """With a row for each of the table's columns."""
        import pyarrow as pa

        kind = pa.float32() if self.is_single_precision else pa.float64()
        values = np.empty((table.num_columns, table.num_rows), kind.to_pandas_dtype())
        for at, column in enumerate(table.columns):
            try:
                numbers = column if column.type == kind else column.cast(kind, safe=False)
            except pa.ArrowException:
                raise DataError(
                    f"The mediator {table.schema.names[at]!r} of {self.path} is not a column of "
                    "numbers. Subtract it from the block, or pick the mediators with a selector."
                ) from None
            values[at] = numbers.to_numpy(zero_copy_only=False)
        return values


@dataclass(eq=False, kw_only=True)
class Unnamed(_Sliced):
    """An array whose file is not known. A pickle holds it as it pickles itself, if it can."""

    pickled: bytes | None = None

    @property
    def name(self) -> str:
        return "the array that was given"

    def _array(self) -> Any:
        if self.live is None and self.pickled is None:
            raise ValueError("it could not be stored in the pickle")
        if self.live is None:
            self.live = pickle.loads(self.pickled or b"")
        return self.live

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        yield self._array()

    def __getstate__(self) -> dict[str, Any]:
        import cloudpickle

        state = super().__getstate__()
        with suppress(TypeError, pickle.PicklingError):
            state["pickled"] = self.pickled if self.live is None else cloudpickle.dumps(self.live)
        return state


@dataclass(eq=False, kw_only=True)
class InDask(Unnamed):
    is_delayed = True

    @property
    def name(self) -> str:
        return "the Dask array"

    def read(self, positions: Ints, width: int) -> Slabs:
        """One slab for each chunk, once every chunk has all the subjects."""
        optional("dask", "A Dask array")
        array = self._array() if self.is_transposed else self._array().T
        most = max(_LARGEST_SLAB // 4 // array.shape[1], width)
        is_suited = width // 4 <= array.chunksize[0] <= most
        array = array.rechunk({0: None if is_suited else width, 1: -1})
        edges = np.cumsum([0, *array.chunks[0]])
        delayed = array.to_delayed(optimize_graph=False)[:, 0]
        groups = np.split(positions, positions.searchsorted(edges[1:-1]))
        for chunk, first, own in zip(delayed, edges, groups, strict=False):
            if len(own):
                yield chunk[as_slice(own - first)], len(own)


KINDS: dict[str, type[Store]] = {
    "memmap": Mapped,
    "zarr": InZarr,
    "hdf5": InHdf5,
    "parquet": InParquet,
    "dask": InDask,
    "other": Unnamed,
}
"""By the names that pickles have for them."""


def store_of(array: Any) -> Store | None:
    """For a matrix of numbers that is not in memory; None for anything else."""
    dtype = getattr(array, "dtype", None)
    if len(getattr(array, "shape", ())) != 2 or not isinstance(dtype, np.dtype):
        return None
    if dtype.kind not in "fiub" or 0 in array.shape:
        return None
    libraries = {kind.__module__.partition(".")[0] for kind in type(array).__mro__}
    if "dask" in libraries and np.isnan(array.shape).any():
        raise DataError("The Dask array's shape is not known. Call .compute_chunk_sizes() first.")
    common: dict[str, Any] = {
        "shape": tuple(map(int, array.shape)),
        "is_single_precision": dtype.kind == "f" and dtype.itemsize <= 4,
    }
    if isinstance(array, np.ndarray):
        return _mapped(array, common)
    if "dask" in libraries:
        return InDask(live=array, **common)
    element = getattr(array, "group", array)  # a sparse matrix of AnnData's
    if hasattr(element, "file") and os.path.isfile(path := element.file.filename):
        live = array if element is array else None
        return InHdf5(path=os.path.abspath(path), key=element.name, live=live, **common)
    if isinstance(root := getattr(getattr(element, "store", None), "root", None), Path):
        return InZarr(path=os.path.abspath(root), key=element.path, **common)
    is_chunked = hasattr(array, "chunks") and "xarray" not in libraries
    return Unnamed(live=array, **common) if is_chunked else None


def _mapped(array: np.ndarray, common: dict[str, Any]) -> Mapped | None:
    """joblib hands its workers their arrays as memmaps, and deletes the files afterwards."""
    if not isinstance(array, np.memmap) or array.filename is None or array.mode == "c":
        return None
    if "joblib_memmapping_folder" in (path := os.path.abspath(array.filename)):
        return None
    root = _mapping(array)
    offset = root.offset + array.ctypes.data - root.ctypes.data
    layout: dict[str, Any] = {"dtype": array.dtype.str, "offset": offset, "strides": array.strides}
    return Mapped(path=path, live=array, **layout, **common)


def _mapping(array: Any) -> Any:
    """The memmap that was opened, of which this may be a view."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array
