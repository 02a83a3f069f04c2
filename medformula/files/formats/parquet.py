"""Reads Parquet, with a stored pandas index as an ordinary column."""

from typing import Any

import numpy as np

from medformula.common.arrow import dictionary_cells
from medformula.errors import DataError
from medformula.files.contents import Contents
from medformula.files.frames import name_for_row_names
from medformula.files.source import check_matrix, parsing


def parquet_contents(content: bytes, wants_ids: bool) -> Contents:
    """A nameless range of row numbers counts as row names only for a caller that `wants_ids`."""
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise DataError("Parquet needs pyarrow. Install it: pip install pyarrow") from None

    with parsing(content, "a Parquet file"):
        file = pq.ParquetFile(pa.BufferReader(content))
        check_matrix(file.metadata.num_rows, file.metadata.num_columns, 4)
        table = file.read(use_threads=False)
        names, row_names = table.column_names, None
        columns = [
            (f.name, _values(c, f)) for f, c in zip(table.schema, table.columns, strict=True)
        ]
        id_column = None
        for index in reversed((table.schema.pandas_metadata or {}).get("index_columns", [])):
            if isinstance(index, str) and index in names:
                _, values = columns.pop([name for name, _ in columns].index(index))
                name = None if index.startswith("__index_level_") else index
            elif isinstance(index, dict) and index["name"] not in names:
                # Evenly spaced ids are stored as a range, not as a column.
                values = np.arange(index["start"], index["stop"], index["step"])
                name, is_default = index["name"], (index["start"], index["step"]) == (0, 1)
                if len(values) != len(table) or (name is None and (is_default or not wants_ids)):
                    continue
            else:
                continue
            if name is None and wants_ids and row_names is None:
                row_names = values
            else:
                id_column = str(name or name_for_row_names([title for title, _ in columns]))
                columns.insert(0, (id_column, values))
    return Contents(columns, row_names, id_column=id_column)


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
