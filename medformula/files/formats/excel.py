"""Reads one worksheet as rows of text, so that it is judged as a delimited file is."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from functools import reduce
from typing import Any
from xml.etree import ElementTree

from medformula.common.wording import listing
from medformula.errors import DataError
from medformula.files.formats.nightingale import SHEETS
from medformula.files.source import check_content, option, parsing
from medformula.files.text.grid import JOINT, UNCALCULATED, Row

_UNCALCULATED = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>]*><f\b[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)


_PLACEHOLDER = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*><f\b[^<]*(?:</f>)?<v>0</v></c>')
_RECALCULATES = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


def sheet_rows(content: bytes, sheet: str | int | None) -> list[Row]:
    """The rows that are not blank, of the sheet asked for or the only one with data."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with parsing(content, "an Excel workbook"):
        if content.startswith(b"PK"):
            parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
            check_content(sum(part.file_size for part in parts))
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is None and set(SHEETS) <= set(book.sheet_names):
            name = SHEETS[0]
        elif sheet is not None:
            name = _sheet_name(book.sheet_names, sheet)
        else:
            visible = [
                s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible
            ]
            used = [name for name in visible if book.get_sheet_by_name(name).start is not None]
            if len(used) > 1:
                raise DataError(
                    f"the sheets {listing(map(repr, used), 20)} all have data. Choose one, as in "
                    f"{option('sheet', used[0])}."
                )
            name = (used or visible)[0]
        found = book.get_sheet_by_name(name)
        table = found.to_python(skip_empty_area=False) if found.start is not None else []
        for top, left in _uncalculated(content, name):
            if top < len(table):
                table[top] += [""] * (left + 1 - len(table[top]))
                table[top][left] = UNCALCULATED
        width = max(map(len, table), default=0)
        table = [cells + [""] * (width - len(cells)) for cells in table]
        # A cell merged down several rows shows its value for them all, but stores it once.
        for (top, left), (bottom, right) in found.merged_cell_ranges or []:
            for cells in table[top + 1 : bottom + 1]:
                if left == right < len(cells):
                    cells[left] = table[top][left]
    rows = (Row(line, JOINT.join(map(_text, cells))) for line, cells in enumerate(table, 1))
    return [row for row in rows if not row.blank]


def _sheet_name(names: list[str], sheet: str | int) -> str:
    if isinstance(sheet, str) and sheet in names:
        return sheet
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    if str(sheet) in names:
        return str(sheet)
    raise DataError(
        f"it has no sheet {sheet!r}, only {listing(map(repr, names), 20)}. Give {option('sheet')} "
        "one of these names, or a position counted from 1."
    )


def _uncalculated(content: bytes, sheet: str) -> Iterator[tuple[int, int]]:
    """A script writes formulas with no result, or with 0 and a request to calculate on opening."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return
        book = archive.read("xl/workbook.xml")
        xml = archive.read(_part_of(sheet, book, archive.read("xl/_rels/workbook.xml.rels")))
    patterns = [_UNCALCULATED, *[_PLACEHOLDER] * bool(_RECALCULATES.search(book))]
    for pattern in patterns if b"<f" in xml else ():
        for letters, row in pattern.findall(xml):
            yield int(row) - 1, reduce(lambda total, code: 26 * total + code - 64, letters, 0) - 1


def _part_of(sheet: str, book: bytes, relations: bytes) -> str:
    """Where in the archive a sheet is."""
    entries = ElementTree.fromstring(book).iterfind(".//{*}sheet")
    entry = next(each for each in entries if each.get("name") == sheet)
    key = next(value for name, value in entry.items() if name.endswith("}id"))
    target = {e.get("Id"): e.get("Target", "") for e in ElementTree.fromstring(relations)}[key]
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value).replace(JOINT, "")
