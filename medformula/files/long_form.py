"""Turns a row for each subject and feature into subjects × features."""

from typing import Any

import numpy as np
import pandas as pd

from medformula.errors import DataError
from medformula.files.contents import Contents
from medformula.files.frames import as_text, first_places
from medformula.files.pairing import Ids, Subjects
from medformula.files.source import check_matrix, option
from medformula.files.text.cells import measured

_ASSAY_KEY = "OlinkID"  # one protein can be on several panels


def widened(
    table: Contents, own: Ids, subjects: Subjects, names: str | None, values: str
) -> tuple[pd.DataFrame, Any, list[str]]:
    """The matrix, its features' names, and the ids left out: repeated, but of no subject."""
    cells = measured(np.asarray(table.column(values, "values")))
    titles = table.column(names, "names")
    rows, ids = own.codes, own.distinct
    is_subject = np.array([each in subjects.known or not subjects.ids for each in ids])
    for key in (names, *[_ASSAY_KEY] * (_ASSAY_KEY in table.titles)):
        columns, repeats = _places(rows, table.column(key, "names"))
        if not is_subject[rows[repeats]].any():
            break
    else:
        at = np.flatnonzero(repeats & is_subject[rows])[0]
        twice = f"{ids[rows[at]]!r} has several values of {as_text(titles[at : at + 1])[0]!r}"
        raise DataError(f"{twice}. Keep one{_other_names(table, rows, is_subject, values)}.")

    width = columns.max() + 1
    check_matrix(len(ids), width)
    matrix = np.full((len(ids), width), np.nan, float if cells.dtype.kind in "fiub" else object)
    matrix[rows, columns] = cells
    kept = ~np.isin(np.arange(len(ids)), rows[repeats])
    frame = pd.DataFrame(matrix[kept], ids[kept], copy=False).sort_index()
    return frame, titles[first_places(columns)], ids[~kept].tolist()


def _places(rows: Any, names: Any) -> tuple[Any, Any]:
    """Each row's feature, numbered as they come, and whether its subject has had it before."""
    columns, distinct = pd.factorize(names, use_na_sentinel=False)
    cells = rows * len(distinct) + columns
    if cells.max() < 4 * len(cells) and np.bincount(cells).max() == 1:  # usual, and quick to see
        return columns, np.zeros(len(cells), dtype=bool)
    return columns, pd.Series(cells).duplicated().to_numpy()


def _other_names(table: Contents, rows: Any, is_subject: Any, values: str) -> str:
    for title, cells in table.columns:
        if title != values and cells.dtype.kind != "f":
            columns, repeats = _places(rows, cells)
            if 2 * columns.max() < len(rows) and not is_subject[rows[repeats]].any():
                return f", or give {option('names', title)}, which tells them apart"
    return ""
