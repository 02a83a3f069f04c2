"""Reads Parquet, with a stored pandas index as an ordinary column."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from medformula.common.arrow import dictionary_cells
from medformula.errors import DataError, NotLazyError
from medformula.files.contents import UNREAD, Contents, NamedArrays
from medformula.files.frames import name_for_row_names
from medformula.files.lazy_matrix import LazyMatrix
from medformula.files.source import check_matrix, parsing
from medformula.mediators.stores import InParquet

_KIND = "a Parquet file"
_LEADING = 5  # columns that are read in any case, since ids and names stand there


def parquet_contents(content: bytes, wants_ids: bool) -> Contents:
    """A nameless range of row numbers counts as row names only for a caller that `wants_ids`."""
    pa, pq = _arrow()
    with parsing(content, _KIND):
        file = pq.ParquetFile(pa.BufferReader(content))
        check_matrix(file.metadata.num_rows, file.metadata.num_columns, 4)
        table = file.read(use_threads=False)
        pairs = zip(table.schema, table.columns, strict=True)
        return _contents([(f.name, _values(c, f)) for f, c in pairs], file, wants_ids)


def lazy_parquet_contents(path: Path, texts: Collection[str]) -> Contents:
    """Only the columns that could hold ids or names are read."""
    pa, pq = _arrow()
    with path.open("rb") as opened:
        start = opened.read(4096)
    with parsing(start, _KIND), pq.ParquetFile(path) as file:
        fields, n_rows = list(file.schema_arrow), file.metadata.num_rows
        positions = {each.name: at for at, each in enumerate(fields)}
        if len(positions) != file.metadata.num_columns:
            raise NotLazyError("it has repeated or nested columns, so it cannot stay on disk.")
        index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        is_number = [pa.types.is_floating(f.type) or pa.types.is_integer(f.type) for f in fields]
        columns = [(each.name, UNREAD) for each in fields]
        for at, each in enumerate(fields):
            if at < _LEADING or not is_number[at] or each.name in texts or each.name in index:
                cells = file.reader.read_all(column_indices=[at], use_threads=False).column(0)
                columns[at] = each.name, _values(cells, each)
        contents = _contents(columns, file, wants_ids=True)

    def on_disk(titles: list[str]) -> LazyMatrix:
        if unknown := [title for title in titles if title not in positions]:
            raise NotLazyError(f"its index {unknown[0]!r} is no column, so it cannot stay on disk.")
        own = np.array([positions[title] for title in titles], np.intp)
        kinds = {fields[at].type for at in own.tolist() if is_number[at]}
        is_single = pa.float32() in kinds and all(
            k == pa.float32() or k.bit_width < 32 for k in kinds
        )
        shape = n_rows, len(own)
        place = str(path.absolute())
        return LazyMatrix.of(
            InParquet(path=place, columns=own, shape=shape, is_single_precision=is_single)
        )

    return replace(contents, on_disk=on_disk)


def _arrow() -> tuple[Any, Any]:
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise DataError("Parquet needs pyarrow. Install it: pip install pyarrow") from None
    return pa, pq


def _contents(columns: NamedArrays, file: Any, wants_ids: bool) -> Contents:
    names, row_names = [name for name, _ in columns], None
    id_column = None
    for index in reversed((file.schema_arrow.pandas_metadata or {}).get("index_columns", [])):
        if isinstance(index, str) and index in names:
            _, values = columns.pop([name for name, _ in columns].index(index))
            name = None if index.startswith("__index_level_") else index
        elif isinstance(index, dict) and index["name"] not in names:
            # Evenly spaced ids are stored as a range, not as a column.
            values = np.arange(index["start"], index["stop"], index["step"])
            name, is_default = index["name"], (index["start"], index["step"]) == (0, 1)
            if len(values) != file.metadata.num_rows or (
                name is None and (is_default or not wants_ids)
            ):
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
