"""Tables for Word and Excel, in which no text can act as a formula, a link or markup."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from medformula.report.formats.document import Document, Notes, Table, printable, spelled_out

_NUMBER = re.compile(r"−?\d+(?:\.(\d+))?")


def _contents(document: Document) -> tuple[Table, list[str]]:
    """The table, and the lines that go under it."""
    parts = printable(document).parts
    table = next(part for part in parts if isinstance(part, Table))
    warnings = (f"Warning: {item}" for p in parts if isinstance(p, Notes) for item in p.items)
    return table, [table.footnote, *warnings]


def word(document: Document) -> bytes:
    """A table with three rules and no grid, as journals set it."""
    import docx
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls
    from docx.shared import Inches, Pt

    (table, lines), file, out = _contents(document), docx.Document(), io.BytesIO()
    file.core_properties.author = file.core_properties.comments = ""
    file.styles["Normal"].font.name, file.styles["Normal"].font.size = "Times New Roman", Pt(10)
    file.add_paragraph().add_run(table.title).bold = True
    rows = [table.columns, *table.rows]
    needs = [min(max(map(len, column)), 36) + 3 for column in zip(*rows, strict=True)]
    grid = file.add_table(len(rows), len(table.columns))
    grid.autofit = False
    widths = [Inches(6 * need / sum(needs)) for need in needs]
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = width
    for at, (row, texts) in enumerate(zip(grid.rows, rows, strict=True)):
        sides = ["top", "bottom"] if at == 0 else ["bottom"] * (at == len(rows) - 1)
        rules = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides)
        for place, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            cell.width, paragraph = widths[place], cell.paragraphs[0]
            paragraph.add_run(text).bold = at == 0
            paragraph.paragraph_format.space_before = paragraph.paragraph_format.space_after = Pt(2)
            if place >= table.text_columns:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
            borders = parse_xml(f"<w:tcBorders {nsdecls('w')}>{rules}</w:tcBorders>")
            cell._tc.get_or_add_tcPr().append(borders)
    for line in lines:
        paragraph = file.add_paragraph()
        paragraph.add_run(line).font.size, paragraph.paragraph_format.space_before = Pt(9), Pt(4)
    file.save(out)
    return out.getvalue()


@contextmanager
def _sheet(out: io.BytesIO) -> Iterator[tuple[Any, Any]]:
    from xlsxwriter import Workbook

    with Workbook(out, {"in_memory": True, "nan_inf_to_errors": True}) as book:
        yield book, book.add_worksheet()


def workbook(document: Document) -> bytes:
    """A cell that is one number is stored as that number, with the decimals that it shows."""
    (table, lines), out = _contents(document), io.BytesIO()
    rows = [table.columns, *table.rows]
    with _sheet(out) as (book, sheet):
        sheet.write_string(0, 0, table.title, book.add_format({"bold": True}))
        for at, row in enumerate(rows, 1):
            style = {"bold": at == 1, "top": at == 1, "bottom": at in (1, len(rows))}
            for place, text in enumerate(row):
                is_name = place < table.text_columns
                own = style | {"align": "left" if is_name else "right"}
                if at > 1 and not is_name and (number := _NUMBER.fullmatch(text)):
                    shown = own | {"num_format": f"0.{'0' * len(number[1] or '')}".rstrip(".")}
                    value = float(text.replace("−", "-"))
                    sheet.write_number(at, place, value, book.add_format(shown))
                else:
                    sheet.write_string(at, place, text, book.add_format(own))
        for at, line in enumerate(lines, len(rows) + 1):
            sheet.write_string(at, 0, line)
        for place, column in enumerate(zip(*rows, strict=True)):
            sheet.set_column(place, place, max(map(len, column)) + 2)
    return out.getvalue()


def frame_workbook(frame: pd.DataFrame) -> bytes:
    """A frame at full precision."""
    with _sheet(out := io.BytesIO()) as (_, sheet):
        for at, row in enumerate([frame.columns, *frame.astype(object).to_numpy()]):
            for place, value in enumerate(row):
                if isinstance(value, str):
                    sheet.write_string(at, place, spelled_out(value))
                elif not pd.isna(value):
                    sheet.write(at, place, value)
        sheet.freeze_panes(1, 1)
    return out.getvalue()
