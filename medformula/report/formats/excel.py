"""Workbooks, in which no text can act as a formula, a link or markup."""

import io
import re
from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import pandas as pd

from medformula.report.formats.document import Document, spelled_out, table_and_notes

_NUMBER = re.compile(r"−?\d+(?:\.(\d+))?(e-\d+)?")
_SCREEN = 30  # rows
_WIDEST = 100  # characters
_LINE = 15  # points


def workbook(sheets: Mapping[str, Document | pd.DataFrame]) -> bytes:
    """A document's table as it would be printed, or a frame at full precision."""
    from xlsxwriter import Workbook

    with Workbook(out := io.BytesIO(), {"in_memory": True, "nan_inf_to_errors": True}) as book:
        for name, content in sheets.items():
            write = _table if isinstance(content, Document) else _frame
            write(book, book.add_worksheet(name), content)
    return out.getvalue()


def _table(book: Any, sheet: Any, document: Document) -> None:
    """A cell that is one number is stored as that number, with the decimals that it shows."""
    table, lines = table_and_notes(document)
    rows = [table.columns, *table.rows]
    sheet.write_string(0, 0, table.title, book.add_format({"bold": True}))
    styled = cache(lambda **style: book.add_format(style))
    for at, row in enumerate(rows, 1):
        style = partial(styled, bold=at == 1, top=at == 1, bottom=at in (1, len(rows)))
        for place, text in enumerate(row):
            is_name = place < table.text_columns
            if at > 1 and not is_name and (number := _NUMBER.fullmatch(text)):
                shown = f"0.{'0' * len(number[1] or '')}".rstrip(".") + "E+00" * bool(number[2])
                value = float(text.replace("−", "-"))
                sheet.write_number(at, place, value, style(align="right", num_format=shown))
            else:
                sheet.write_string(at, place, text, style(align="left" if is_name else "right"))
    if len(rows) > _SCREEN:
        sheet.freeze_panes(2, 0)
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    for place, width in enumerate(widths):
        sheet.set_column(place, place, width)
    wrapped = book.add_format({"text_wrap": True, "valign": "top"})
    for at, line in enumerate(lines, len(rows) + 1):
        sheet.merge_range(at, 0, at, len(widths) - 1, "", wrapped)
        sheet.write_string(at, 0, line, wrapped)
        sheet.set_row(at, _LINE * (len(line) // sum(widths) + 1))


def _frame(book: Any, sheet: Any, frame: pd.DataFrame) -> None:
    """Only the display is rounded."""
    right = {"align": "right", "indent": 2}  # which leaves room for the filter's button
    plain, tiny, whole = (
        book.add_format(right | {"num_format": code}) for code in ("0.0000", "0.00E+00", "General")
    )
    for place, (name, column) in enumerate(frame.items()):
        side = right if pd.api.types.is_numeric_dtype(column) else {}
        sheet.write_string(0, place, name, book.add_format(side | {"bold": True, "bottom": True}))
        width = max(len(name) + 5, 13)
        for at, value in enumerate(column.tolist(), 1):
            if isinstance(value, str):
                sheet.write_string(at, place, spelled_out(value))
                width = max(width, len(value) + 2)
            elif isinstance(value, float) and value == value:
                is_plain = not value or 0.001 <= abs(value) < 1e5
                sheet.write_number(at, place, value, plain if is_plain else tiny)
            elif not pd.isna(value):
                sheet.write(at, place, value, whole)
        sheet.set_column(place, place, min(width, _WIDEST))
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(frame), frame.shape[1] - 1)
