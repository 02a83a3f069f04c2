"""Reads a file of mediators, whichever way round it is, as subjects × features."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.identifiers import renamed_by_r
from medformula.common.wording import as_label, listing
from medformula.errors import DataError
from medformula.files.formats.annotated import features_of, open_annotated
from medformula.files.frames import (
    NamedArrays,
    as_text,
    noted,
    to_frame,
    with_numbered_repeats,
)
from medformula.files.source import FilePath, extension, naming, option
from medformula.files.table import Reading, read_columns
from medformula.files.text.numerals import MISSING
from medformula.notes import files as say


def read_matrix(
    path: FilePath,
    subjects: Iterable[Any],
    *,
    id: str = "id",
    names: str | None = None,
    values: str | None = None,
    prefix: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Read mediators from a file with the subjects in rows or in columns, or in long form.

    Parameters
    ----------
    path : str or path
        Any file that `read_table` reads. Of a GEO series or an AnnData file, this is the matrix.
    subjects : iterable
        The subjects' ids, such as the data's index. They show which way round the file is.
    id : str, default "id"
        The column of subjects, if they are in rows. R's row names do as well.
    names : str, optional
        The column that names the features. By default the first that does not just count rows.
    values : str, optional
        For long form, with a row for each subject and feature: the column of measurements.
    prefix : str, optional
        Text before the id in the subjects' headers, such as ``"LFQ intensity"``.
    **options
        `sheet`, `encoding`, `sep`, `decimal`, `header_row` and `na_values`, as in `read_table`.

    Returns
    -------
    pandas.DataFrame
        Indexed by subject, for `groups=`. A model that uses it notes what was renamed or left out.
    """
    if isinstance(subjects, str | pd.DataFrame) or not isinstance(subjects, Iterable):
        raise DataError("subjects takes the subjects' ids, such as data.index or data['id'].")
    ids, reading = [as_label(each, was_number=True) for each in subjects], Reading(**options)
    with naming(path) as file:
        if extension(file) == ".h5ad":
            _refuse("an AnnData file", names=names, values=values, prefix=prefix, **options)
            annotated = open_annotated(file)
            try:
                return features_of(annotated)
            finally:
                annotated.file.close()
        columns, labels = read_columns(file, reading, {id, names or id}, is_matrix=True)
        known = {*ids, *renamed_by_r(ids)}
        if values is not None:
            _refuse("long form", prefix=prefix)
            return _from_long(columns, id, names, values)
        headers = [_after(prefix, name) for name, _ in columns]
        across, titles = sum(name in known for name in headers), [name for name, _ in columns]
        own = titles.index(id) if id in titles else 0
        down = len(known.intersection(_ids(columns[own][1])))
        if down and across:  # numbers, most likely, which name features as well as subjects
            down, across = _settled(down, across, len(set(ids)), id in titles and names is None)
        if prefix is None and down:
            frame = _from_rows(columns, own, names)
        elif across:
            frame = _from_columns(columns, headers, known, names)
        else:
            raise DataError(_no_subjects(columns, own, ids))
        frame.attrs["labels"] = labels
        return frame


def _settled(down: int, across: int, subjects: int, has_id: bool) -> tuple[int, int]:
    """Keep the matches of one side only."""
    if not has_id or across == subjects > down:
        return 0, across
    if down == subjects > across:
        return down, 0
    raise DataError(
        "both its headers and its column of ids hold subjects. If the rows are features, give "
        f"{option('names')}; otherwise give the features names of their own."
    )


def _refuse(kind: str, **options: object) -> None:
    for name in (name for name, value in options.items() if value is not None):
        raise DataError(f"{option(name)} does not apply to {kind}. Leave it out.")


def _after(prefix: str | None, header: str) -> str:
    if prefix is None:
        return as_label(header, was_number=True)
    return header[len(prefix) :].strip() if header.startswith(prefix) else ""


def _ids(cells: Any) -> list[str]:
    # A program that holds the id 1001 as a float writes 1001.0.
    return [as_label(each, was_number=True) for each in as_text(cells)]


def _column(columns: NamedArrays, name: str | None, argument: str) -> Any:
    found = [cells for title, cells in columns if title == name]
    if len(found) != 1:
        titles = listing((repr(title) for title, _ in columns), 12)
        raise DataError(f"{option(argument)} must name one of its columns, which are {titles}.")
    return found[0]


def _measured(cells: Any) -> Any:
    """Text was kept as written, in case it was a name."""
    if cells.dtype != object:
        return cells
    return np.array([np.nan if cell in MISSING else cell for cell in cells], dtype=object)


def _from_rows(columns: NamedArrays, own: int, names: str | None) -> pd.DataFrame:
    title = columns[own][0]
    ids = _ids(_column(columns, title, "id"))
    if "" in ids:
        raise DataError(f"it has rows with no {title!r}. Fill them in, or remove them.")
    rest = [(name, _measured(cells)) for name, cells in columns if name != title]
    texts = [name for name, cells in rest if cells.dtype == object]
    if 2 * len(set(ids)) <= len(ids) and texts and len(rest) < 50:
        numbers = [name for name, cells in rest if cells.dtype.kind == "f"] or ["COLUMN"]
        raise DataError(
            "each subject has several rows. If it is in long form, name the columns, as in "
            f"{option('names', names or texts[0])} and {option('values', numbers[-1])}."
        )
    _refuse("a table with a row for each subject", names=names)
    return with_numbered_repeats(to_frame(rest).set_axis(ids), [name for name, _ in rest])


def _from_columns(
    columns: NamedArrays, headers: list[str], known: set[str], names: str | None
) -> pd.DataFrame:
    chosen = [at for at, name in enumerate(headers) if name in known]
    if twice := [name for name, n in Counter(headers[at] for at in chosen).items() if n > 1]:
        raise DataError(f"{listing(map(repr, twice))} heads several columns. Keep one of each.")
    others = [column for column, name in zip(columns, headers, strict=True) if name not in known]
    telling = [name for name, cells in others if not _counts_rows(cells)]
    names = names or next(iter(telling or [name for name, _ in others]), None)
    if names is None or (
        (cells := _column(others, names, "names")).dtype.kind == "f" and (cells % 1 > 0).any()
    ):
        raise DataError(f"no column names its features. Add one, or give {option('names')}.")
    frame = pd.DataFrame(
        np.array([_measured(columns[at][1]) for at in chosen]),
        [headers[at] for at in chosen],
        copy=False,
    )
    frame = with_numbered_repeats(frame, list(map(as_label, as_text(cells))))
    left = [name for name in telling if name != names]
    return (
        noted(frame, say.other_columns(len(left), tuple(dict.fromkeys(left))[:5]))
        if left
        else frame
    )


def _counts_rows(cells: Any) -> bool:
    return cells.dtype.kind in "if" and any(
        np.array_equal(cells, np.arange(first, first + len(cells))) for first in (0, 1)
    )


def _from_long(columns: NamedArrays, id: str, names: str | None, values: str) -> pd.DataFrame:
    long = pd.DataFrame(
        {
            "id": _ids(_column(columns, id, "id")),
            "name": list(map(as_label, _column(columns, names, "names"))),
            "value": _measured(_column(columns, values, "values")),
        }
    )
    if len(twice := long[long.duplicated(["id", "name"])]):
        raise DataError(
            f"{twice['id'].iloc[0]!r} has several values of {twice['name'].iloc[0]!r}. Keep one, "
            "or "
            f"give {option('names')} a column that tells them apart."
        )
    wide = long.pivot(index="id", columns="name", values="value")[long["name"].unique()]
    return wide.rename_axis(index=None, columns=None)


def _no_subjects(columns: NamedArrays, own: int, ids: list[str]) -> str:
    titles = [name for name, _ in columns]
    starts = Counter(t.removesuffix(each) for each in ids[:20] for t in titles if t.endswith(each))
    if starts and max(starts.values()) > 1:
        prefix = max(starts, key=starts.__getitem__).strip()
        return f"its headers have text before the ids. Give {option('prefix', prefix)}."
    holders = [name for name, cells in columns[:50] if set(ids).intersection(_ids(cells))]
    remedy = (
        f"They are in its column {holders[0]!r}: name that with {option('id')}, in both files."
        if holders
        else "Give both files the same ids."
    )
    return (
        f"none of the subjects ({listing(ids, 3)}) is among its headers ({listing(titles, 3)}) or "
        f"in its column {titles[own]!r} ({listing(_ids(columns[own][1]), 3)}). {remedy}"
    )
