"""Wraps pandas, polars, pyarrow and NumPy data as a `ColumnStore`."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from itertools import starmap, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.arrow import dictionary_cells
from medformula.common.wording import first_line
from medformula.compiler.data.numbered import Numbered
from medformula.compiler.data.pandas_slabs import slabs_of
from medformula.compiler.data.store import ColumnStore, DiskSlab, Unreadable
from medformula.errors import DataError
from medformula.files.frames import FAULTS, IDS, KEY, NOTES, noted
from medformula.files.lazy_matrix import LazyMatrix
from medformula.mediators.stores import store_of
from medformula.notes.data import transposed

_FOREIGN = ("polars", "pyarrow")


def library(value: Any) -> str:
    """The package that a value's class comes from; asking this way imports nothing."""
    return type(value).__module__.partition(".")[0]


def is_frame(value: Any) -> bool:
    """Whether a value is a table with named columns."""
    if library(value) in _FOREIGN:
        return hasattr(type(value), "columns")
    return isinstance(value, pd.DataFrame | ColumnStore)


def read_data(data: Any) -> ColumnStore:
    """The table given as `data=`."""
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            data = pd.DataFrame(dict(data) if isinstance(data, Mapping) else data)
        except (ValueError, TypeError) as error:
            raise DataError(f"data= cannot be made into a table: {error}.") from None
    if isinstance(data, LazyMatrix):
        raise DataError("A matrix that stays on disk goes in groups=, as in groups={'M': matrix}.")
    if not is_frame(data):
        raise DataError(
            f"data= takes a pandas, polars or pyarrow table, not {type(data).__name__}. Read a "
            "file with mf.read_table first; for bare arrays, use Model.from_arrays."
        )
    return as_store(data, "data")


def as_store(value: Any, name: str, n_rows: int | None = None) -> ColumnStore:
    """Any table, vector or matrix. Columns without names are called `name` or `name_0`, …

    A bare matrix on disk cannot be transposed by its user, so it is turned to have `n_rows`.
    """
    if isinstance(value, ColumnStore):
        return value
    if isinstance(value, LazyMatrix):
        value.check_unchanged()
        return _from_lazy(value, [str(label) for label in value.columns.tolist()])
    if isinstance(value, pd.DataFrame):
        return _from_pandas(value, name)
    if isinstance(value, pd.Series):
        return _from_pandas(value.to_frame(_own_name(value, name)), name)
    if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray):
        return from_columns([name], [pd.Series(value).array])
    if library(value) in _FOREIGN and (store := _from_foreign(value, name)) is not None:
        return store
    if (on_disk := store_of(value)) is None:
        return _from_array(value, name)
    matrix = LazyMatrix.of(on_disk)
    if matrix.shape[0] != n_rows == matrix.shape[1]:
        matrix = noted(matrix.T, transposed(name))
    return replace(_from_lazy(matrix, list(Numbered(name, matrix.shape[1]))), index=None, stem=name)


def _from_lazy(matrix: LazyMatrix, names: list[str]) -> ColumnStore:
    slabs, slab_of = [DiskSlab(matrix.source, matrix.rows)], np.zeros_like(matrix.places)
    return ColumnStore(
        names, matrix.index, len(matrix), slabs, slab_of, matrix.places, attrs=_attrs(matrix)
    )


def _attrs(frame: pd.DataFrame | LazyMatrix) -> dict[str, Any]:
    return {key: copy(frame.attrs[key]) for key in (NOTES, FAULTS, IDS, KEY) if key in frame.attrs}


def from_columns(names: list[str], columns: list[Any]) -> ColumnStore:
    """A table without an index, from one array for each column."""
    plain = (c.to_numpy() if type(c) is pd.arrays.NumpyExtensionArray else c for c in columns)
    slabs = [c[None, :] if isinstance(c, np.ndarray) else c for c in plain]
    n_rows, order = len(columns[0]) if columns else 0, np.arange(len(slabs))
    return ColumnStore(list(names), None, n_rows, slabs, order, np.zeros_like(order))


def _own_name(series: Any, default: str) -> str:
    return series.name if isinstance(series.name, str) and series.name else default


def _from_pandas(frame: pd.DataFrame, name: str) -> ColumnStore:
    if isinstance(frame.columns, pd.MultiIndex):
        raise DataError(
            f"The columns of {name} have several levels. Give each column one name, as with "
            "frame.columns = frame.columns.map('_'.join)."
        )
    names = [str(label) for label in frame.columns.tolist()]
    return ColumnStore(names, frame.index, len(frame), *slabs_of(frame), attrs=_attrs(frame))


def _from_foreign(value: Any, name: str) -> ColumnStore | None:
    """A polars or Arrow table or column, through narwhals."""
    import narwhals as nw

    names, fields = getattr(value, "column_names", None), []
    if library(value) == "pyarrow":
        import pyarrow as pa

        if names is None and not hasattr(value, "null_count"):
            return None
        # narwhals takes neither batches, bare arrays nor repeated names.
        columns, fields = ([value], []) if names is None else (value.columns, value.schema)
        value, names = pa.table(columns, [str(at) for at in range(len(columns))]), names or [name]
    found = nw.from_native(value, allow_series=True, pass_through=True)
    if isinstance(found, nw.LazyFrame):
        raise DataError(f"{name} is a lazy table. Call .collect() on it first.")
    if isinstance(found, nw.Series):
        return from_columns([_own_name(found, name)], [_cells(found)])
    if isinstance(found, nw.DataFrame):
        return from_columns(
            names or found.columns, list(starmap(_cells, zip_longest(found.iter_columns(), fields)))
        )
    return None


def _cells(series: Any, field: Any = None) -> Any:
    try:
        return _converted(series, field)
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in polars is no Exception
        return Unreadable(len(series), first_line(error))


def _converted(series: Any, field: Any) -> Any:
    import narwhals as nw

    kind = series.dtype
    if kind.is_integer() and (series.null_count() or kind in (nw.Int128, nw.UInt128)):
        cells = series.to_list()
        fits = all(cell is None or abs(cell) < 2**63 for cell in cells)
        return pd.array(cells, "Int64") if fits else np.array(cells, dtype=object)
    if kind.is_integer() or kind.is_float() or kind in (nw.Date, nw.Datetime):
        return series.to_numpy()
    if kind == nw.Enum:
        return pd.Categorical(series.to_list(), categories=kind.categories)
    # A polars Categorical has no level order of its own: it sorts as text.
    if kind == nw.Categorical and not series.implementation.is_polars():
        return dictionary_cells(series.to_native(), field)
    return np.fromiter(series.to_list(), dtype=object, count=len(series))


def _from_array(value: Any, name: str) -> ColumnStore:
    if hasattr(value, "toarray"):
        raise DataError(f"{name} is a sparse matrix. Make it dense with .toarray().")
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value if value.dtype.kind == "f" else value.astype(object), np.nan)
    try:
        array = np.asarray(value)
        if array.dtype.kind in "US":  # NumPy would turn a list's numbers and NaN into text
            array = np.asarray(value, dtype=object)
    except (ValueError, TypeError):
        raise DataError(f"The rows of {name} differ in length. Give a full rectangle.") from None
    if array.dtype.names:
        return from_columns(list(array.dtype.names), [array[n] for n in array.dtype.names])
    if array.ndim not in (1, 2):
        got = f"{array.ndim} dimensions" if array.ndim else type(value).__name__
        raise DataError(f"{name} must be a vector, or a table with a row per subject, not {got}.")
    if array.ndim == 1:
        return from_columns([name], [array])
    order = np.arange(array.shape[1])
    names = list(Numbered(name, len(order)))
    return ColumnStore(names, None, len(array), [array.T], np.zeros_like(order), order, stem=name)
