"""Chooses the reader for a table, and checks that the options apply to it."""

import os
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from medformula.common.memory import explaining_memory
from medformula.common.wording import listing
from medformula.errors import DataError
from medformula.files.codes import blanked, missing_codes, without_codes
from medformula.files.formats.annotated import open_annotated
from medformula.files.formats.excel import sheet_rows
from medformula.files.formats.labelled import labelled_columns
from medformula.files.formats.parquet import parquet_columns
from medformula.files.formats.r_data import r_columns
from medformula.files.frames import NamedArrays, as_text, frame_columns, to_frame
from medformula.files.source import FilePath, extension, naming, option, read_bytes
from medformula.files.text.cells import typed_columns
from medformula.files.text.columns import Notation
from medformula.files.text.decoding import decode
from medformula.files.text.delimited import split_rows
from medformula.files.text.grid import Grid
from medformula.files.text.layout import find_table
from medformula.files.text.numerals import usual_mark
from medformula.files.text.sections import is_series, series_samples, table_section, without_prose

_TEXT, _EXCEL, _PARQUET = "a text table", "an Excel workbook", "a Parquet file"
_R, _ANNDATA = "an R data file", "an AnnData file"
_KINDS = {
    **dict.fromkeys((".xlsx", ".xlsm", ".xls"), _EXCEL),
    **dict.fromkeys((".parquet", ".pq"), _PARQUET),
    **dict.fromkeys((".sav", ".zsav"), "an SPSS file"),
    **dict.fromkeys((".rds", ".rdata", ".rda"), _R),
    ".h5ad": _ANNDATA,
    ".dta": "a Stata file",
    ".sas7bdat": "a SAS file",
    ".xpt": "a SAS transport file",
}
TABLE_EXTENSIONS = frozenset({".csv", ".tsv", *_KINDS})
_OPTIONS = {
    _TEXT: ("encoding", "sep", "decimal", "header_row"),
    _EXCEL: ("sheet", "header_row"),
    _R: ("sheet",),
    _PARQUET: (),
    _ANNDATA: (),
}


@dataclass(frozen=True)
class Reading:
    sheet: str | int | None = None
    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    na_values: Any = None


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
        Of AnnData and of a GEO series, this is the table of subjects.
    sheet : str or int, optional
        A worksheet's name, or its position from 1; or an R object's name. Needed among several.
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
    """
    texts = {text_columns} if isinstance(text_columns, str) else set(text_columns)
    with naming(path) as file:
        reading = Reading(sheet, encoding, sep, decimal, header_row, na_values)
        columns, labels = read_columns(file, reading, texts)
        frame = _frame(columns, texts)
    if labels:
        frame.attrs["labels"] = labels
    return frame


@explaining_memory()
def read_columns(
    file: Path, reading: Reading, texts: set[str], is_matrix: bool = False
) -> tuple[NamedArrays, dict[str, str]]:
    """The columns, and any labels of theirs. A matrix's rows need not be subjects."""
    kind, codes = _kind(file), missing_codes(reading.na_values)
    _check(kind, **vars(reading))
    labels: dict[str, str] = {}
    if kind in (_TEXT, _EXCEL):
        grid, notation = _grid(file, reading, codes, is_matrix)
        columns = typed_columns(grid, notation, texts, is_matrix)
    elif kind == _PARQUET:
        columns = parquet_columns(read_bytes(file))
    elif kind == _R:
        columns, labels = r_columns(read_bytes(file), file, reading.sheet, texts)
    elif kind == _ANNDATA:
        annotated = open_annotated(file)
        annotated.file.close()
        columns = frame_columns(annotated.obs)
    else:
        columns, labels = labelled_columns(read_bytes(file), file, kind, reading.encoding, texts)
    if not columns or not len(columns[0][1]):
        raise DataError("it has no rows. Save it again with its data.")
    return [(name, without_codes(cells, codes)) for name, cells in columns], labels


def _grid(file: Path, reading: Reading, codes: set[str], is_matrix: bool) -> tuple[Grid, Notation]:
    if _kind(file) == _EXCEL:
        rows = blanked(sheet_rows(read_bytes(file), reading.sheet), codes)
        return find_table(rows, reading.header_row, "row", None, is_matrix), Notation(".")
    text = without_prose(decode(read_bytes(file), reading.encoding))
    rows, sep = split_rows(text, reading.sep)
    if (series := is_series(rows)) and not is_matrix:
        grid = series_samples(rows)
        grid = replace(grid, rows=blanked(grid.rows, codes))
    else:
        rows = blanked(table_section(rows), codes | {"null"} if series else codes)
        grid = find_table(rows, reading.header_row, "line", sep, is_matrix)
    mark = reading.decimal or usual_mark(grid.rows) or ("." if sep == "," else None)
    return grid, Notation(mark, reading.decimal is not None, sep)


def holds_a_matrix(path: FilePath) -> bool:
    """Whether a file of subjects has their features too, as AnnData and a GEO series do."""
    if _kind(path) != _TEXT or not os.path.isfile(path):
        return _kind(path) == _ANNDATA
    with naming(path) as file:
        return b"!series_matrix_table_begin" in read_bytes(file)[: 1 << 26].replace(b"\0", b"")


def options_for(path: FilePath) -> Collection[str]:
    """The options of `read_table` that apply to a file's format."""
    return _options(_kind(path))


def _kind(path: FilePath) -> str:
    return _KINDS.get(extension(path), _TEXT)


def _options(kind: str) -> Collection[str]:
    return (*_OPTIONS.get(kind, ("encoding",)), "na_values")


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
    names = [name for name, _ in columns]
    if absent := texts.difference(names):
        raise DataError(
            f"it has no column {listing(sorted(map(repr, absent)))}. Its columns are "
            f"{listing(map(repr, names), 10)}. Check the spelling."
        )
    return to_frame([(n, as_text(values) if n in texts else values) for n, values in columns])
