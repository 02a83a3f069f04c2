"""Chooses the reader for a table, and checks that the options apply to it."""

from collections.abc import Collection, Iterable
from numbers import Integral

import pandas as pd

from medformula.common.wording import listing
from medformula.errors import DataError
from medformula.files.cells import typed_columns
from medformula.files.columns import Notation
from medformula.files.decoding import decode
from medformula.files.delimited import split_rows
from medformula.files.excel import sheet_rows
from medformula.files.frames import NamedArrays, as_text, to_frame
from medformula.files.labelled import labelled_columns
from medformula.files.layout import find_table
from medformula.files.numerals import usual_mark
from medformula.files.parquet import parquet_columns
from medformula.files.source import FilePath, extension, naming, option, read_bytes

_TEXT, _EXCEL, _PARQUET = "a text table", "an Excel workbook", "a Parquet file"
_KINDS = {
    **dict.fromkeys((".xlsx", ".xlsm", ".xls"), _EXCEL),
    **dict.fromkeys((".parquet", ".pq"), _PARQUET),
    **dict.fromkeys((".sav", ".zsav"), "an SPSS file"),
    ".dta": "a Stata file",
    ".sas7bdat": "a SAS file",
    ".xpt": "a SAS transport file",
}
TABLE_EXTENSIONS = frozenset({".csv", ".tsv", *_KINDS})
_OPTIONS = {
    _TEXT: ("encoding", "sep", "decimal", "header_row"),
    _EXCEL: ("sheet", "header_row"),
    _PARQUET: (),
}


def read_table(
    path: FilePath,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    text_columns: Iterable[str] = (),
) -> pd.DataFrame:
    """Read a table from a local file, and stop rather than guess where it is ambiguous.

    Parameters
    ----------
    path : str or path
        Excel (.xlsx, .xls), Parquet, Stata (.dta), SPSS (.sav) or SAS (.sas7bdat, .xpt). Any other
        name is read as delimited text. The file may be gzipped.
    sheet : str or int, optional
        A worksheet's name, or its position counted from 1. Needed if several have data.
    encoding : str, optional
        The code page of text, Stata, SPSS or SAS, such as ``"cp1252"``.
    sep : str, optional
        The character between cells of text, or ``"tab"`` or ``"space"``. Detected by default.
    decimal : {".", ","}, optional
        The decimal mark of text. The other may then set thousands apart. Detected by default.
    header_row : int, optional
        The line or worksheet row with the names, counted from 1. By default titles are skipped.
    text_columns : iterable of str
        Columns to keep as text, such as ids. Each must be in the file.

    Returns
    -------
    pandas.DataFrame
        Indexed 0, 1, 2, ..., with value labels as categories in the order of their codes.
        Repeated names stay repeated.

    Raises
    ------
    DataError
        If the file is unreadable or ambiguous, or an option does not apply to its format.

    Warns
    -----
    UserWarning
        If only some values of a numeric variable have labels. It is kept as numbers.
    """
    texts = {text_columns} if isinstance(text_columns, str) else set(text_columns)
    with naming(path) as file:
        kind = _kind(file)
        _check(
            kind, sheet=sheet, encoding=encoding, sep=sep, decimal=decimal, header_row=header_row
        )
        if kind == _TEXT:
            rows, sep = split_rows(decode(read_bytes(file), encoding), sep)
            grid = find_table(rows, header_row, "line", sep)
            mark = decimal or usual_mark(grid.rows) or ("." if sep == "," else None)
            columns = typed_columns(grid, Notation(mark, decimal is not None, sep), texts)
        elif kind == _EXCEL:
            grid = find_table(sheet_rows(read_bytes(file), sheet), header_row, "row")
            columns = typed_columns(grid, Notation("."), texts)
        elif kind == _PARQUET:
            columns = parquet_columns(read_bytes(file))
        else:
            columns = labelled_columns(read_bytes(file), file, kind, encoding, texts)
        return _frame(columns, texts)


def options_for(path: FilePath) -> Collection[str]:
    """The options of `read_table` that apply to a file's format."""
    return _options(_kind(path))


def _kind(path: FilePath) -> str:
    return _KINDS.get(extension(path), _TEXT)


def _options(kind: str) -> Collection[str]:
    return _OPTIONS.get(kind, ("encoding",))


def _check(kind: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None and name not in _options(kind):
            raise DataError(f"{option(name)} does not apply to {kind}. Leave it out.")
    decimal, row = options["decimal"], options["header_row"]
    if decimal not in (None, ".", ","):
        raise DataError(f"{decimal!r} is not a decimal mark. Give {option('decimal')} '.' or ','.")
    if row is not None and (isinstance(row, bool) or not isinstance(row, Integral) or row < 1):
        raise DataError(f"{option('header_row')} counts from 1, so it cannot be {row!r}.")


def _frame(columns: NamedArrays, texts: set[str]) -> pd.DataFrame:
    if not columns or not len(columns[0][1]):
        raise DataError("it has no rows. Save it again with its data.")
    names = [name for name, _ in columns]
    if absent := texts.difference(names):
        raise DataError(
            f"it has no column {listing(sorted(map(repr, absent)))}. Its columns are "
            f"{listing(map(repr, names), 10)}. Check the spelling."
        )
    return to_frame([(n, as_text(values) if n in texts else values) for n, values in columns])
