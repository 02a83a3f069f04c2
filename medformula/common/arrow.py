"""One rule for the levels of an Arrow dictionary, by whatever route it comes."""

from typing import Any

import pandas as pd


def dictionary_cells(column: Any, field: Any = None) -> Any:
    """Levels keep their stored order, except those of a polars Categorical, which has none."""
    cells = pd.Series(column.to_pylist(), dtype=object)
    if any(key.startswith(b"_PL_CATEGORICAL") for key in getattr(field, "metadata", None) or ()):
        return pd.Categorical(cells)
    pieces = getattr(column, "chunks", [column])
    levels = pd.Index([level for piece in pieces for level in piece.dictionary.to_pylist()])
    return pd.Categorical(cells, levels.dropna().unique(), column.type.ordered)
