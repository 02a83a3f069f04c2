"""An article as a Word file. Its tables have three rules and no grid, as journals set them."""

import io
from collections import Counter
from datetime import UTC, datetime
from typing import Any
from xml.sax.saxutils import escape

import docx
from docx.enum.section import WD_ORIENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.shared import Inches, Pt, RGBColor

from medformula.report.formats.document import (
    Article,
    Facts,
    Figure,
    Notes,
    Paragraph,
    Part,
    Table,
    printable_parts,
    spelled_out,
)

_WIDTH = 6.2  # inches of text, which both A4 and Letter have room for
_TALLEST = 7.5
_LETTER, _DIGIT, _PADDING = 0.08, 0.06, 0.18  # inches in a cell
_SCALE = 0.85  # of a figure, which makes its type about as large as the tables'
_LONGEST = 36  # characters; a longer cell wraps
_RIGHT = '<w:jc w:val="right"/>'
_SMALLEST = 7  # points
_SHORT_TABLE = 25  # rows; a longer one may cross a page
# Each style's size, and the space before and after it, in points.
_STYLES = {
    "Normal": (11, 0, 6),
    "Title": (18, 0, 10),
    "Heading 1": (14, 18, 6),
    "Heading 2": (11, 10, 3),
    "Caption": (10, 8, 4),
    "Cell": (10, 2, 2),
    "Footnote": (9, 4, 8),
}


def render(article: Article) -> bytes:
    """Tables and figures are numbered if it has a title. Formulas are code, and are left out."""
    file, out, numbers = _blank(), io.BytesIO(), Counter[str]()
    if article.title:
        file.add_paragraph(spelled_out(article.title), "Title")
        file.core_properties.title = spelled_out(article.title)[:255]
    for heading, parts in article.sections.items():
        if heading:
            file.add_paragraph(heading, "Heading 1")
        for part in printable_parts(parts):
            if isinstance(part, Table) and not article.title:
                _turn(file, part)
            kind = type(part).__name__
            numbers[kind] += 1
            _add(file, part, f"{kind} {numbers[kind]}. " * bool(article.title))
    file.save(out)
    return out.getvalue()


def _blank() -> Any:
    file: Any = docx.Document()
    about, page = file.core_properties, file.sections[0]
    about.author = about.comments = ""
    about.created = about.modified = datetime.now(UTC)
    page.left_margin = page.right_margin = (page.page_width - Inches(_WIDTH)) // 2
    for name, (size, before, after) in _STYLES.items():
        style = file.styles[name] if name in file.styles else file.styles.add_style(name, 1)
        for theme_fonts in style.element.xpath(".//w:rFonts | .//w:pBdr"):
            theme_fonts.getparent().remove(theme_fonts)
        style.font.name = "Times New Roman"
        style.font.size, style.font.color.rgb = Pt(size), RGBColor(0, 0, 0)
        spacing = style.paragraph_format
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1.0
    return file


def _add(file: Any, part: Part | Figure, number: str) -> None:
    if isinstance(part, Table):
        file.add_paragraph(number + part.title, "Caption").paragraph_format.keep_with_next = True
    elif isinstance(part, Facts | Paragraph) and part.title:
        file.add_paragraph(part.title, "Heading 2")
    match part:
        case Table():
            _table(file, part)
            file.add_paragraph(part.footnote, "Footnote")
        case Figure():
            _figure(file, part, number)
        case Facts():
            for label, value in part.items:
                line = file.add_paragraph(style="Cell")
                line.paragraph_format.left_indent = Inches(1.7)
                line.paragraph_format.first_line_indent = Inches(-1.7)
                line.add_run(f"{label}\t").bold = True
                line.add_run(value)
            line.paragraph_format.space_after = Pt(10)
        case Paragraph():
            file.add_paragraph(part.text)
        case Notes(warning=True):
            for item in part.items:
                line = file.add_paragraph(style="Cell")
                line.add_run("Warning: ").bold = True
                line.add_run(item)
        case Notes():
            if part.title:
                file.add_paragraph(part.title, "Heading 2")
            for item in part.items:
                file.add_paragraph(item, "List Bullet")


def _figure(file: Any, figure: Figure, number: str) -> None:
    holder = file.add_paragraph()
    holder.alignment, holder.paragraph_format.keep_with_next = WD_ALIGN_PARAGRAPH.CENTER, True
    holder.paragraph_format.space_before = Pt(8)
    width = Inches(min(_SCALE * figure.inches, _WIDTH))
    picture = holder.add_run().add_picture(io.BytesIO(figure.png), width)
    if (shrinking := Inches(_TALLEST) / picture.height) < 1:
        picture.width, picture.height = int(shrinking * width), Inches(_TALLEST)
    holder._p.xpath(".//wp:docPr")[0].set("descr", figure.caption)
    caption = file.add_paragraph(number, "Caption")
    caption.add_run(figure.caption).bold = False


def _table(file: Any, table: Table) -> None:
    """The rows are written as XML, since python-docx takes minutes over thousands of them."""
    rows, widths = [table.columns, *table.rows], _widths(file, table)
    grid = file.add_table(0, len(table.columns))
    grid.autofit = False
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = width
    joined = "<w:keepNext/>" * (len(rows) <= _SHORT_TABLE)
    for at, texts in enumerate(rows):
        sides = ["top", "bottom"] if at == 0 else ["bottom"] * (at == len(rows) - 1)
        rules = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides)
        bold = "<w:b/>" * (at == 0 or at - 1 in table.emphasis)
        cells = "".join(
            f'<w:tc><w:tcPr><w:tcW w:type="dxa" w:w="{widths[place].twips}"/>'
            f"<w:tcBorders>{rules}</w:tcBorders></w:tcPr>"
            f'<w:p><w:pPr><w:pStyle w:val="Cell"/>{joined}'
            f"{_RIGHT * (place >= table.text_columns)}</w:pPr>"
            f'<w:r><w:rPr>{bold}</w:rPr><w:t xml:space="preserve">{escape(text)}</w:t></w:r>'
            "</w:p></w:tc>"
            for place, text in enumerate(texts)
        )
        settings = f"<w:trPr><w:cantSplit/>{'<w:tblHeader/>' * (at == 0)}</w:trPr>"
        grid._tbl.append(parse_xml(f"<w:tr {nsdecls('w')}>{settings}{cells}</w:tr>"))


def _page_width(file: Any) -> float:
    page = file.sections[0]
    return float((page.page_width - page.left_margin - page.right_margin) / Inches(1))


def _turn(file: Any, table: Table) -> None:
    """A lone table whose numbers would wrap gets a page on its side, and smaller type."""
    if sum(_needs(file, table, False)[table.text_columns :]) + table.text_columns <= _WIDTH:
        return
    page, font = file.sections[0], file.styles["Cell"].font
    page.orientation = WD_ORIENT.LANDSCAPE
    page.page_width, page.page_height = page.page_height, page.page_width
    page.left_margin = page.right_margin = Inches(0.7)
    while font.size.pt > _SMALLEST and sum(_needs(file, table, False)) > _page_width(file):
        font.size = Pt(font.size.pt - 1)


def _needs(file: Any, table: Table, whole_headings: bool) -> list[float]:
    scale = file.styles["Cell"].font.size.pt / _STYLES["Cell"][0]

    def size(text: str) -> float:
        wide = sum(char.isalpha() or char in "%−" for char in text[:_LONGEST])
        return _LETTER * wide + _DIGIT * (min(len(text), _LONGEST) - wide)

    return [
        scale * max(map(size, {*([top] if whole_headings else top.split()), *cells}), default=0)
        + _PADDING
        for top, *cells in zip(table.columns, *table.rows, strict=True)
    ]


def _widths(file: Any, table: Table) -> list[Inches]:
    """They fill the page. If there is too little room, headings wrap first, and then names."""
    needs, room = _needs(file, table, True), _page_width(file)
    if sum(needs) > room:
        needs = _needs(file, table, False)
    if (lack := sum(needs) - room) > 0:
        names = needs[: table.text_columns]
        needs[: len(names)] = [max(need * (1 - lack / sum(names)), min(need, 1)) for need in names]
    return [Inches(room * need / sum(needs)) for need in needs]
