"""Reads a table of subjects."""

import warnings
from collections.abc import Collection, Iterable
from typing import Any

import pandas as pd

from medformula.common.arguments import is_many
from medformula.common.wording import listing
from medformula.errors import DataError
from medformula.files.contents import Contents
from medformula.files.frames import (
    FAULTS,
    as_text,
    counts_rows,
    described,
    name_for_row_names,
    to_frame,
)
from medformula.files.reading import Reading, read_contents
from medformula.files.source import FilePath, naming
from medformula.files.text.tall import decoded

_MOST_WARNINGS = 5


def read_table(
    path: FilePath,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    text_columns: Iterable[str] = (),
    na_values: Any = None,
) -> pd.DataFrame:
    """Read a table from a local file, and stop rather than guess where it is ambiguous.

    Parameters
    ----------
    path : str or path
        Excel (.xlsx, .xls), Parquet, Stata (.dta), SPSS (.sav), SAS (.sas7bdat, .xpt), R (.rds,
        .RData) or AnnData (.h5ad). Any other name is read as delimited text, and may be gzipped.
        Of AnnData, a Bioconductor experiment and a GEO series, this is the table of subjects.
    sheet : str or int, optional
        A worksheet, an R object or a member of a SAS transport file, by name or by position from
        1. Needed among several.
    encoding : str, optional
        The code page of text, R, Stata, SPSS or SAS, such as ``"cp1252"``.
    sep : str, optional
        The character between cells of text, or ``"tab"`` or ``"space"``. Detected by default.
    decimal : {".", ","}, optional
        The decimal mark of text. The other may then set thousands apart. Detected by default.
    header_row : int, optional
        The line or worksheet row with the names, counted from 1. By default titles are skipped.
    text_columns : iterable of str
        Columns to keep as text, such as ids. Each must be in the file.
    na_values : str, number or list of them, optional
        Further codes for a missing value, in any column.

    Returns
    -------
    pandas.DataFrame
        Indexed 0, 1, 2, ..., with value labels as categories in the order of their codes.
        Repeated names stay repeated. ``attrs["labels"]`` has any labels of the variables.

    Raises
    ------
    DataError
        If the file is unreadable or ambiguous, or an option does not apply to its format.

    Warns
    -----
    UserWarning
        If only some values of a numeric variable have labels. It is kept as numbers.
        Also if a column cannot be read as it stands. It is kept as text, which a model refuses.
    """
    given = list(text_columns) if is_many(text_columns) else [text_columns]
    if not all(isinstance(each, str) for each in given):
        raise DataError(f"text_columns takes the names of columns, not {text_columns!r}.")
    texts = set(map(str, given))
    with naming(path) as file:
        reading = Reading(sheet, encoding, sep, decimal, header_row, na_values)
        frame = table_of(read_contents(file, reading, texts), texts)
    for name, fault in list(frame.attrs.get(FAULTS, {}).items())[:_MOST_WARNINGS]:
        warnings.warn(f"{name!r} is kept as text, and no model can use it. {fault}", stacklevel=2)
    return frame


def table_of(contents: Contents, texts: Collection[str]) -> pd.DataFrame:
    """Row names come first, unless they only count the rows and were not asked for."""
    columns, rows = list(decoded(contents).columns), contents.row_names
    title = name_for_row_names(contents.titles)
    if rows is not None and (title in texts or not columns or not counts_rows(rows)):
        columns.insert(0, (title, rows))
    if contents.is_wide and contents.features is not None:
        values, names = contents.features(None)
        assert isinstance(values, pd.DataFrame)
        columns += zip(names[0][1], (cells.to_numpy() for _, cells in values.items()), strict=True)
    titles = [name for name, _ in columns]
    if absent := set(texts).difference(titles):
        raise DataError(
            f"it has no column {listing(sorted(map(repr, absent)))}. Its columns are "
            f"{listing(map(repr, titles), 10)}. Check the spelling."
        )
    frame = to_frame([(n, as_text(values) if n in texts else values) for n, values in columns])
    return described(frame, contents, titles)
