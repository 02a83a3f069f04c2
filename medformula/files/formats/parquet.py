"""Reads Parquet, with a stored pandas index as an ordinary column."""

from typing import Any

import numpy as np

from medformula.common.arrow import dictionary_cells
from medformula.errors import DataError
from medformula.files.frames import NamedArrays, name_for_row_names
from medformula.files.source import parsing


def parquet_columns(content: bytes) -> NamedArrays:
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise DataError("Parquet needs pyarrow. Install it: pip install pyarrow") from None

    with parsing(content, "a Parquet file"):
        table = pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)
        names = table.column_names
        columns = [
            (f.name, _values(c, f)) for f, c in zip(table.schema, table.columns, strict=True)
        ]
        for index in reversed((table.schema.pandas_metadata or {}).get("index_columns", [])):
            if isinstance(index, str) and index in names:
                _, values = columns.pop([name for name, _ in columns].index(index))
                unnamed = index.startswith("__index_level_")
                name = name_for_row_names([name for name, _ in columns]) if unnamed else index
                columns.insert(0, (name, values))
            elif isinstance(index, dict) and index["name"] not in (None, *names):
                # Evenly spaced ids are stored as a range, not as a column.
                ids = np.arange(index["start"], index["stop"], index["step"])
                if len(ids) == len(table):
                    columns.insert(0, (str(index["name"]), ids))
    return columns


def _values(column: Any, field: Any) -> Any:
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        return dictionary_cells(column, field)
    if pa.types.is_timestamp(column.type):
        return column.to_pandas().array
    values = column.to_numpy()
    # Gaps turn integers into floats, which cannot hold a long id.
    if column.null_count and pa.types.is_integer(column.type) and (abs(values) >= 2**53).any():
        return column.cast(pa.string()).to_numpy()
    return values
