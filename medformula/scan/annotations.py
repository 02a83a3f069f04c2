"""Tables of pairs: a set and its member, or a feature and its gene."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from medformula.errors import DataError, MedformulaError
from medformula.files import read_table
from medformula.wording import listing

_TABLES = {".csv", ".tsv", ".xlsx", ".xls", ".parquet", ".dta", ".sav", ".sas7bdat", ".xpt"}


def is_table(path: str | os.PathLike[str]) -> bool:
    """Whether a file of sets is an annotation table; anything else is read as GMT."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix in _TABLES


def as_label(value: Any) -> str:
    """A cell as a name: empty if it is missing, and 7157 for the gene number 7157.0."""
    if value is None or value is pd.NA or value != value:
        return ""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def pairs_of(
    table: Any, argument: str, known: Collection[str], titles: tuple[str, ...]
) -> list[tuple[str, str]]:
    """The rows of a table, as (a `known` name, its partner).

    The column of known names is the one that holds most of them. Its partner is the other column
    or, in a wider table, the one with one of the `titles`.
    """
    frame = _as_frame(table, argument)
    names = [str(name) for name in frame.columns]
    columns = [[as_label(cell) for cell in frame.iloc[:, at].tolist()] for at in range(len(names))]
    titled = [at for at, name in enumerate(names) if name.strip().lower() in titles]
    if len(names) < 2 or (len(names) > 2 and len(titled) != 1):
        raise DataError(
            f"{argument} needs two columns, with one pair in each row, or a column called "
            f"{titles[0]!r} among more. It has {listing(map(repr, names))}."
        )
    candidates = [at for at in range(len(names)) if len(names) == 2 or at != titled[0]]
    hits = {at: len({cell for cell in columns[at] if cell in known}) for at in candidates}
    first = max(candidates, key=lambda at: (hits[at], at not in titled))
    second = 1 - first if len(names) == 2 else titled[0]
    return [pair for pair in zip(columns[first], columns[second], strict=True) if all(pair)]


def _as_frame(table: Any, argument: str) -> pd.DataFrame:
    if isinstance(table, str | os.PathLike):
        return read_table(table)
    if isinstance(table, pd.Series):
        table = table.to_frame()
    if isinstance(table, pd.DataFrame):
        # An index of names is a column, as in a manifest indexed by probe.
        named = table.shape[1] == 1 or (table.shape[1] > 2 and table.index.dtype.kind not in "iu")
        return table.reset_index(allow_duplicates=True) if named else table
    if hasattr(table, "to_pydict"):
        return pd.DataFrame(table.to_pydict(), dtype=object)
    if hasattr(table, "to_dicts"):
        return pd.DataFrame(table.to_dict(as_series=False), dtype=object)
    raise MedformulaError(
        f"{argument} must be a file's path, a dict or a table, not {type(table).__name__}."
    )
