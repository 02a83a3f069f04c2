"""Tables of pairs: a set and its member, or a feature and its gene."""

import os
import re
from collections.abc import Collection, Iterable
from typing import Any

import pandas as pd

from medformula.common.wording import as_label, listing
from medformula.compiler.data.adapters import as_store, is_frame
from medformula.errors import DataError, MedformulaError
from medformula.files import read_table
from medformula.files.reading import TABLE_EXTENSIONS
from medformula.files.source import extension, option

# "; " is left alone, since it is punctuation in the name of a pathway.
_SEPARATOR = re.compile(r";(?! )|\s*///\s*")


def is_table(path: str | os.PathLike[str]) -> bool:
    """Whether a file of sets is an annotation table; anything else is read as GMT."""
    return extension(path) in TABLE_EXTENSIONS


def pairs_of(
    table: Any,
    argument: str,
    known: Collection[str],
    titles: tuple[str, ...],
    chosen: str | None = None,
) -> list[tuple[str, str]]:
    """The rows of a table, as (a `known` name, its partner).

    The column of known names is the one that holds most of them. Its partner is the other column
    or, in a wider table, the one with one of the `titles`. A cell may hold a list.
    """
    frame = as_frame(table, argument, known)
    names = [str(name) for name in frame.columns]
    titled = [at for at, name in enumerate(names) if name.strip().lower() in titles]
    if chosen is not None:
        titled = [at for at, name in enumerate(names) if name == chosen]
    if argument == "mapping" and len(titled) != 1 and (len(names) > 2 or chosen is not None):
        likely = [name for name in names if re.search("(?i)gene|symbol", name)] or names[-1:]
        raise DataError(
            "The mapping needs two columns, or the name of the one with the genes, as in "
            f"{option('gene_column', likely[0])}. It has {listing(map(repr, names), 12)}."
        )
    if len(names) < 2 or (len(names) > 2 and len(titled) != 1):
        raise DataError(
            f"{argument} needs two columns, with one pair in each row, or a column called "
            f"{titles[0]!r} among more. It has {listing(map(repr, names))}."
        )
    columns = [frame.iloc[:, at].tolist() for at in range(len(names))]
    candidates = [at for at in range(len(names)) if len(names) == 2 or at != titled[0]]
    hits = {at: _share_known(columns[at], known) for at in candidates}
    first = max(candidates, key=lambda at: (hits[at][0], at not in titled))
    second = 1 - first if len(names) == 2 else titled[0]
    if names[first] in known:
        raise DataError(
            f"The table given as {argument} seems to have no header: its first row holds "
            f"{names[first]!r}. Add a row of column names."
        )
    if argument == "sets" and len(names) == 2 and not titled and hits[second][1] > 0.5:
        raise DataError(
            "Both columns of sets hold members. It needs a row for each set and member: turn a "
            "table with a column for each set into that long form."
        )
    return [
        (name, partner)
        for left, right in zip(columns[first], columns[second], strict=True)
        for name in _entries(left, known)
        for partner in _entries(right, ())
    ]


def _entries(cell: Any, known: Collection[str]) -> list[str]:
    """Array manifests list several genes in a cell, as GENE1;GENE2 or GENE1 /// GENE2."""
    if type(cell) is not str and pd.api.types.is_list_like(cell):
        return [label for each in cell if (label := as_label(each))]
    label = as_label(cell)
    parts = [label] if label in known else _SEPARATOR.split(label)
    return [part for part in parts if part]


def _share_known(cells: Iterable[Any], known: Collection[str]) -> tuple[int, float]:
    labels = {label for cell in cells for label in _entries(cell, known)}
    hits = sum(label in known for label in labels)
    return hits, hits / max(len(labels), 1)


def as_frame(table: Any, argument: str, known: Collection[str]) -> pd.DataFrame:
    if isinstance(table, str | os.PathLike):
        return read_table(table)
    if isinstance(table, pd.Series):
        table = table.to_frame()
    if isinstance(table, pd.DataFrame):
        # An index of names is a column, as in a manifest indexed by probe.
        named = table.shape[1] == 1 or _share_known(table.index, known)[1] > 0
        return table.reset_index(allow_duplicates=True) if named else table
    if is_frame(table):
        return as_store(table, argument).to_pandas()
    raise MedformulaError(
        f"{argument} must be a file's path, a dict or a table, not {type(table).__name__}."
    )
