"""Reads one worksheet as rows of text, so that it is judged as a delimited file is."""

import datetime
import io
import re
import zipfile
from typing import Any

from medformula.common.wording import listing
from medformula.errors import DataError
from medformula.files.grid import JOINT, Row
from medformula.files.source import option, parsing

_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f\b[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)


def sheet_rows(content: bytes, sheet: str | int | None) -> list[Row]:
    """The rows that are not blank, of the sheet asked for or the only one with data."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with parsing(content, "an Excel workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is not None:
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
        _refuse_uncalculated(content)
        found = book.get_sheet_by_name(name)
        table = found.to_python(skip_empty_area=False) if found.start is not None else []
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


def _refuse_uncalculated(content: bytes) -> None:
    """A script can write formulas without results, which would be read as missing values."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for part in archive.namelist():
            xml = archive.read(part) if part.startswith("xl/worksheets/sheet") else b""
            if b"<f" in xml and (found := _UNCALCULATED.search(xml)):
                raise DataError(
                    f"the cell {found[1].decode()} has a formula that was never calculated. "
                    "Open the workbook in a spreadsheet program and save it."
                )


def _text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value).replace(JOINT, "")
