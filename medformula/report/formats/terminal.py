"""A document as styled lines of a fixed width. The plain text form is the same lines, unstyled."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from medformula.report.formats.document import (
    GAP,
    Document,
    Facts,
    Monospaced,
    Notes,
    Paragraph,
    Part,
    Table,
    fit_columns,
    printable,
)

WIDTH = 80
_NARROWEST = 24

# Only the terminal's own palette, which its theme keeps readable on its background.
_HEADING = "bold cyan"
_LABEL = "cyan"
_WARNING = "bold red"
_RULE = "dim"

# Text.wrap asks for a console, but writes nothing to it.
_CONSOLE = Console(file=io.StringIO(), force_jupyter=False)


def lines(document: Document, width: int = WIDTH, rules: str = "━─") -> list[Text]:
    """Lay a document out, drawing heavy and light rules with the two characters of `rules`."""
    document = printable(document)
    width = max(width, _NARROWEST)
    heavy, light = rules[0], rules[1]
    result: list[Text] = []
    if document.title:
        result += [*_wrap(document.title, width, "bold"), Text(heavy * width, _LABEL)]
    for position, part in enumerate(document.parts):
        if position:
            result.append(Text())
        if part.title:
            warning = isinstance(part, Notes) and part.warning
            result += _wrap(part.title, width, _WARNING if warning else _HEADING)
        result += _body(part, width, light)
    for line in result:
        line.rstrip()
    return result


def _body(part: Part, width: int, rule: str) -> Iterator[Text]:
    match part:
        case Facts():
            left = min(max(cell_len(label) for label, _ in part.items), width // 3)
            right = width - left - GAP
            for label, value in part.items:
                yield from _beside([_hang(label, left, _LABEL), _wrap(value, right)], [left, right])
        case Table():
            for position, panel in enumerate(fit_columns(part, width, cell_len)):
                if position:
                    yield Text()
                yield from _panel(part, panel, rule)
            if part.footnote:
                yield from _wrap(part.footnote, width, "italic")
        case Paragraph():
            yield from _wrap(part.text, width)
        case Monospaced():
            for line in part.lines:
                yield from (Text("  ") + piece for piece in _hang(line, width - 2, indent=4))
        case Notes():
            marker, style = ("! ", _WARNING) if part.warning else ("- ", _LABEL)
            for item in part.items:
                for position, piece in enumerate(_wrap(item, width - 2)):
                    yield Text.assemble("  " if position else (marker, style), piece)


def _panel(table: Table, panel: dict[int, int], rule: str) -> Iterator[Text]:
    widths = list(panel.values())

    def cells(row: Sequence[str], style: str) -> list[list[Text]]:
        return [
            _hang(row[position], width, style)
            if position < table.text_columns
            else [_flush_right(line, width) for line in _wrap(row[position], width, style)]
            for position, width in panel.items()
        ]

    headings = cells(table.columns, "bold")
    height = max(map(len, headings))
    line = Text(rule * (sum(widths) + GAP * (len(widths) - 1)), _RULE)
    yield from _beside([[Text()] * (height - len(cell)) + cell for cell in headings], widths)
    yield line
    for position, row in enumerate(table.rows):
        yield from _beside(cells(row, "bold" if position in table.emphasis else ""), widths)
    yield line


def _beside(cells: list[list[Text]], widths: list[int]) -> Iterator[Text]:
    for pieces in zip_longest(*cells, fillvalue=Text()):
        line = Text()
        for piece, width in zip(pieces, widths, strict=True):
            line.append(piece).append(" " * (width - piece.cell_len + GAP))
        yield line


def _flush_right(line: Text, width: int) -> Text:
    return Text(" " * (width - line.cell_len)) + line


def _wrap(text: str, width: int, style: str = "") -> list[Text]:
    whole = Text(text, style)
    if whole.cell_len <= width:
        return [whole]
    pieces = list(whole.wrap(_CONSOLE, width, overflow="fold"))
    for piece in pieces:
        piece.rstrip()
    return pieces


def _hang(text: str, width: int, style: str = "", indent: int = 2) -> list[Text]:
    """Wrap with the later lines indented, so that they do not read as rows of their own."""
    if width < 4 * indent:
        return _wrap(text, width, style)
    result: list[Text] = []
    while text or not result:
        margin = " " * indent if result else ""
        piece = _wrap(text[: 4 * width], width - len(margin))[0].plain
        # A name that must be broken reads best when broken after a separator.
        inside_word = text[len(piece) : len(piece) + 1].strip()
        if inside_word and (joint := re.match(rf".{{{len(piece) // 2},}}[-_,:]", piece)):
            piece = joint[0]
        result.append(Text(margin + piece, style))
        text = text[len(piece) :].lstrip()
    return result
