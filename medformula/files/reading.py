"""Chooses the reader for a file, and checks that the options apply to it."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

from medformula.errors import DataError, NotLazyError
from medformula.files.codes import blanked, missing_codes, numeric_codes, without_codes
from medformula.files.contents import UNREAD, Contents, Features
from medformula.files.formats.annotated import annotated_contents
from medformula.files.formats.annotated_store import stored_contents
from medformula.files.formats.excel import sheet_rows
from medformula.files.formats.geo import series_contents
from medformula.files.formats.labelled import labelled_contents
from medformula.files.formats.nightingale import nightingale_plate
from medformula.files.formats.olink import olink_plate
from medformula.files.formats.parquet import lazy_parquet_contents, parquet_contents
from medformula.files.formats.plates import plate_contents
from medformula.files.formats.r_data import r_contents
from medformula.files.formats.somascan import somascan_plate
from medformula.files.lazy_matrix import LazyMatrix
from medformula.files.source import FilePath, extension, option, read_bytes, refuse_options
from medformula.files.text.cells import Style, refuse_sums, typed_table
from medformula.files.text.decoding import decode
from medformula.files.text.delimited import split_rows
from medformula.files.text.grid import Grid, Row, without_margin
from medformula.files.text.layout import find_table
from medformula.files.text.sections import table_section, without_prose
from medformula.files.text.tall import ends_of, tall_table

_TEXT, _EXCEL, _PARQUET = "a text table", "an Excel workbook", "a Parquet file"
_R, _ANNDATA, _TRANSPORT = "an R data file", "an AnnData file", "a SAS transport file"
_ZARR = "a Zarr folder"
_LARGE = 250e6  # bytes
_KINDS = {
    **dict.fromkeys((".xlsx", ".xlsm", ".xls"), _EXCEL),
    **dict.fromkeys((".parquet", ".pq"), _PARQUET),
    **dict.fromkeys((".sav", ".zsav"), "an SPSS file"),
    **dict.fromkeys((".rds", ".rdata", ".rda"), _R),
    ".h5ad": _ANNDATA,
    ".zarr": _ZARR,
    ".dta": "a Stata file",
    ".sas7bdat": "a SAS file",
    ".xpt": _TRANSPORT,
}
TABLE_EXTENSIONS = frozenset({".csv", ".tsv", *_KINDS})
_OPTIONS = {
    _TEXT: ("encoding", "sep", "decimal", "header_row"),
    _EXCEL: ("sheet", "header_row"),
    _R: ("sheet", "encoding"),
    _TRANSPORT: ("sheet", "encoding"),
    _PARQUET: (),
    _ANNDATA: (),
    _ZARR: (),
}


@dataclass(frozen=True)
class Reading:
    sheet: str | int | None = None
    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    na_values: Any = None


def read_contents(
    file: Path,
    reading: Reading,
    texts: Collection[str],
    is_matrix: bool = False,
    lazy: bool = False,
) -> Contents:
    """With the columns `texts` as they are written. A matrix's rows need not be subjects."""
    kind, codes = _kind(file), missing_codes(reading.na_values)
    _check(file, reading)
    style = Style(None, reading.decimal, codes, texts, verbatim=is_matrix)
    if kind == _ZARR or (lazy and kind == _ANNDATA):
        found = stored_contents(file, kind == _ZARR, lazy)
    elif lazy and kind == _PARQUET:
        found = lazy_parquet_contents(file, texts)
    elif lazy:
        remedy = (
            "Make a Zarr folder of it with medformula convert" if kind == _TEXT else "Save it so"
        )
        raise NotLazyError(
            f"only .zarr, .h5ad and Parquet can stay on disk, and this is {kind}. {remedy}, or "
            f"leave out {option('lazy')}."
        )
    elif kind == _TEXT:
        found = _from_text(
            without_prose(decode(read_bytes(file), reading.encoding)), reading, style
        )
    elif kind == _EXCEL:
        found = _from_rows(sheet_rows(read_bytes(file), reading.sheet), reading.header_row, style)
    elif kind == _PARQUET:
        found = parquet_contents(read_bytes(file), "id" in texts)
    elif kind == _R:
        found = r_contents(read_bytes(file), file, reading.sheet, reading.encoding, texts)
    elif kind == _ANNDATA:
        found = annotated_contents(file)
    else:
        found = labelled_contents(
            read_bytes(file), file, kind, reading.encoding, reading.sheet, texts
        )
    first = found.columns[0][1] if found.columns else found.row_names
    if first is None or not len(first):
        raise DataError("it has no rows. Save it again with its data.")
    return _without(codes, replace(found, file=file))


def is_large(path: FilePath) -> bool:
    """Whether a file had better stay on disk, and can."""
    file = Path(path).expanduser()
    if _kind(file) not in (_ANNDATA, _PARQUET):
        return _kind(file) == _ZARR
    return file.is_file() and file.stat().st_size > _LARGE


def check_plain_text(file: Path, reading: Reading) -> None:
    if (kind := _kind(file)) != _TEXT:
        raise DataError(f"it is {kind}, and only text is converted. Give it to read_matrix.")
    _check(file, reading)


def is_announced(rows: list[Row]) -> bool:
    """Whether a file that starts with these rows has a laboratory's own layout."""
    return any(row.label in ("^header", "^table_begin") for row in rows) or bool(
        olink_plate(rows) or nightingale_plate(rows)
    )


def options_for(path: FilePath) -> Collection[str]:
    """The options of `read_table` that apply to a file's format."""
    return (*_OPTIONS.get(_kind(path), ("encoding",)), "na_values")


def _kind(path: FilePath) -> str:
    return _KINDS.get(extension(path), _TEXT)


def _check(file: Path, reading: Reading) -> None:
    others = {name: v for name, v in vars(reading).items() if name not in options_for(file)}
    refuse_options(_kind(file), **others)
    decimal, row = reading.decimal, reading.header_row
    if not isinstance(decimal, str | None) or decimal not in (None, ".", ","):
        raise DataError(f"{decimal!r} is not a decimal mark. Give {option('decimal')} '.' or ','.")
    if row is not None and (isinstance(row, bool) or not isinstance(row, Integral) or row < 1):
        raise DataError(f"{option('header_row')} counts from 1, so it cannot be {row!r}.")


def _from_text(text: str, reading: Reading, style: Style) -> Contents:
    if (ends := ends_of(text)) is not None:
        with suppress(DataError):  # the general way says what is wrong, and on which line
            rows, sep = split_rows(ends, reading.sep)
            own = replace(style, sep=sep)
            if table_section(rows) is rows and _announced(rows, reading.header_row, own) is None:
                table = tall_table(text, _grid(rows, reading.header_row, own), own)
                if table is not None:
                    refuse_sums(table.columns, "the last line")
                    return table
    rows, sep = split_rows(text, reading.sep)
    return _from_rows(rows, reading.header_row, replace(style, sep=sep))


def _from_rows(rows: list[Row], header_row: int | None, style: Style) -> Contents:
    rows = without_margin(rows)
    if (study := _announced(rows, header_row, style)) is not None:
        return study
    grid = _grid(table_section(rows), header_row, style)
    table = typed_table(grid, style)
    refuse_sums(table.columns, f"{grid.unit} {grid.rows[-1].line}")
    return table


def _announced(rows: list[Row], header_row: int | None, style: Style) -> Contents | None:
    """A format that says what it is, unless the user has named another row as the header."""
    plate = somascan_plate(rows) or olink_plate(rows) or nightingale_plate(rows)
    if plate is not None and header_row in (None, plate.header):
        return plate_contents(plate, style)
    return series_contents(rows, style)


def _grid(rows: list[Row], header_row: int | None, style: Style) -> Grid:
    return find_table(blanked(rows, style.codes), header_row, style.unit, style.sep, style.verbatim)


def _without(codes: set[str], found: Contents) -> Contents:
    if not codes:
        return found
    read = found.features

    def features(assay: str | None) -> Features:
        assert read is not None
        values, names = read(assay)
        if isinstance(values, LazyMatrix):
            return Features(values.with_gaps_for(numeric_codes(codes)), names)
        return Features(values.mask(values.isin(numeric_codes(codes))), names)

    def on_disk(titles: list[str]) -> LazyMatrix:
        assert found.on_disk is not None
        return found.on_disk(titles).with_gaps_for(numeric_codes(codes))

    return replace(
        found,
        columns=[
            (name, cells if cells is UNREAD else without_codes(cells, codes))
            for name, cells in found.columns
        ],
        features=read and features,
        on_disk=found.on_disk and on_disk,
        transposed=found.transposed and _without(codes, found.transposed),
    )
