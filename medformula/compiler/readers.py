"""Wraps pandas, polars, pyarrow and NumPy data as a `Table`, without copying its numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from medformula.compiler.table import Table
from medformula.errors import DataError


def library(value: Any) -> str:
    """The package that a value's class comes from; asking this way imports nothing."""
    return type(value).__module__.partition(".")[0]


def is_frame(value: Any) -> bool:
    """Whether a value is a table with named columns."""
    if library(value) in ("polars", "pyarrow"):
        return hasattr(type(value), "columns")
    return isinstance(value, pd.DataFrame | Table)


def read_data(data: Any) -> Table:
    """The table given as `data=`."""
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            data = pd.DataFrame(dict(data) if isinstance(data, Mapping) else data)
        except (ValueError, TypeError) as error:
            raise DataError(f"data= cannot be made into a table: {error}.") from None
    if not is_frame(data):
        raise DataError(
            f"data= takes a pandas, polars or pyarrow table, not {type(data).__name__}. Read a "
            "file with pandas.read_csv first; for bare arrays, use Model.from_arrays."
        )
    return read_table(data, "data")


def read_table(value: Any, name: str) -> Table:
    """Any table, vector or matrix. Columns without names are called `name` or `name_0`, …"""
    if isinstance(value, Table):
        return value
    if isinstance(value, pd.DataFrame):
        return _from_pandas(value, name)
    if isinstance(value, pd.Series):
        return _from_pandas(value.to_frame(_own_name(value, name)), name)
    if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray):
        return from_columns([name], [pd.Series(value).array])
    if library(value) == "polars":
        if hasattr(value, "collect"):
            raise DataError(f"{name} is a lazy table. Call .collect() on it first.")
        if is_frame(value):
            return from_columns(value.columns, [_from_polars(c) for c in value.get_columns()])
        if hasattr(value, "dtype"):
            return from_columns([_own_name(value, name)], [_from_polars(value)])
    if library(value) == "pyarrow":
        if is_frame(value):
            return from_columns(value.column_names, [_from_arrow(c) for c in value.columns])
        if hasattr(value, "null_count"):
            return from_columns([name], [_from_arrow(value)])
    return _from_array(value, name)


def from_columns(names: list[str], columns: list[Any]) -> Table:
    """A table without an index, from one array for each column."""
    plain = (c.to_numpy() if type(c) is pd.arrays.NumpyExtensionArray else c for c in columns)
    slabs = [c[None, :] if isinstance(c, np.ndarray) else c for c in plain]
    n_rows, order = len(columns[0]) if columns else 0, np.arange(len(slabs))
    return Table(list(names), None, n_rows, slabs, order, np.zeros_like(order))


def _own_name(series: Any, default: str) -> str:
    return series.name if isinstance(series.name, str) and series.name else default


def _from_pandas(frame: pd.DataFrame, name: str) -> Table:
    if isinstance(frame.columns, pd.MultiIndex):
        raise DataError(
            f"The columns of {name} have several levels. Give each column one name, as with "
            "frame.columns = frame.columns.map('_'.join)."
        )
    names = [str(label) for label in frame.columns.tolist()]
    try:
        slabs, slab_of, place_of = _pandas_slabs(frame)
    except AttributeError:
        table = from_columns(names, [column.array for _, column in frame.items()])
        slabs, slab_of, place_of = table.slabs, table.slab_of, table.place_of
    return Table(names, frame.index, len(frame), slabs, slab_of, place_of)


def _pandas_slabs(frame: Any) -> tuple[list[Any], Any, Any]:
    # Private to pandas, hence the fallback above. Every public way spends 10 µs on each column
    # of a frame from read_csv, which is several times the cost of the fit.
    manager = frame._mgr
    return [block.values for block in manager.blocks], manager.blknos, manager.blklocs


def _from_polars(series: Any) -> Any:
    kind = type(series.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(series.to_list(), categories=series.dtype.categories.to_list())
    if kind.startswith(("Float", "Date")):
        return series.to_numpy()
    if kind.startswith(("Int", "UInt")):
        return pd.array(series.to_list(), "Int64") if series.null_count() else series.to_numpy()
    # A polars Categorical has no level order of its own: it sorts as text.
    return np.fromiter(series.to_list(), dtype=object, count=len(series))


def _from_arrow(column: Any) -> Any:
    import pyarrow

    if pyarrow.types.is_integer(column.type) and column.null_count:
        return pd.array(column.to_pylist(), "Int64")
    if pyarrow.types.is_floating(column.type) or pyarrow.types.is_integer(column.type):
        return column.to_numpy(zero_copy_only=False)
    return column.to_pandas().array


def _from_array(value: Any, name: str) -> Table:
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
    names = [f"{name}_{at}" for at in range(len(order))]
    return Table(names, None, len(array), [array.T], np.zeros_like(order), order)
