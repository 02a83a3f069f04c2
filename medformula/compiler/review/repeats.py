"""Finds subjects that appear on several rows."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from medformula.common.arrays import Floats, Ints
from medformula.compiler.data.store import ColumnStore
from medformula.errors import DataError
from medformula.notes import Note
from medformula.notes import doubts as say

_WHO = "subject|subj|patient|participant|person|individual|mouse|animal|donor"
_SUBJECT = re.compile(rf"[eip]?id|usubjid|({_WHO})[_. ]?(id|no|number)?", re.IGNORECASE)
_EDGE = 50  # columns at either end of a table, where its phenotypes are
_MOST_COLUMNS = 200


def repeated_subjects(
    data: ColumnStore, rows: Ints, used: set[str], mediators: Floats, others: list[Floats]
) -> Iterator[Note]:
    """`used` names the model's variables; `mediators` and `others` hold columns over `rows`."""
    for name, labels in _labels(data):
        if name in used:  # each subject has a term of its own
            return
        known = labels.take(rows).dropna()
        if _are_many(len(known) - (subjects := known.nunique()), len(rows)) and subjects > 1:
            yield say.repeated_subjects(name, subjects, len(known))
            return
    if not _repeats(mediators[0]):
        return
    columns = np.vstack((mediators[:_MOST_COLUMNS], *others), dtype=np.float64)
    columns[np.isnan(columns)] = 0.0
    keys = (columns * np.sqrt(np.arange(2, len(columns) + 2))[:, None]).sum(axis=0)
    if not _are_many(_repeats(keys), len(rows)):
        return
    _, first, sizes = np.unique(keys, return_index=True, return_counts=True)
    # The commonest row may be all zeros, and few values would repeat by chance.
    repeats = len(rows) - len(sizes) - (sizes.max() - 1)
    if len(sizes) >= 10 and _are_many(repeats, len(rows)):
        levels = (np.diff(np.sort(columns[:, first]), axis=1) != 0).sum(axis=1) + 1
        if (levels >= 0.8 * len(sizes)).sum() >= 2 or (levels > 2).sum() >= 30:
            yield say.repeated_subjects(None, len(sizes), len(rows))


def _repeats(values: Floats) -> int:
    """A gap counts as one, since it may hide a repeat."""
    ordered = np.sort(values)
    return len(values) - 1 - int(np.count_nonzero(ordered[1:] > ordered[:-1]))


def _are_many(repeats: int, n_rows: int) -> bool:
    return repeats >= max(3, 0.02 * n_rows)


def _labels(data: ColumnStore) -> Iterator[tuple[str, pd.Series | pd.Index]]:
    """The levels of the index, and the columns, that are named like an id."""
    for name in () if data.index is None else data.index.names:
        if isinstance(name, str) and _SUBJECT.fullmatch(name) and data.index is not None:
            yield name, data.index.get_level_values(name)
    for name in dict.fromkeys(data.names[:_EDGE] + data.names[-_EDGE:]):
        if _SUBJECT.fullmatch(name):
            try:
                column = data.column(data.positions[name])
            except DataError:  # no model uses it, or that would have been refused already
                continue
            if not pd.api.types.is_list_like(column.iloc[0]):
                yield name, column
