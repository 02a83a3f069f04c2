"""A document as GitHub-flavoured Markdown."""

from __future__ import annotations

import re
from collections.abc import Sequence

from medformula.report.formats.document import (
    Document,
    Facts,
    Monospaced,
    Notes,
    Paragraph,
    Part,
    Table,
    printable,
)

# An underscore inside a word is never emphasis, and is left alone to keep the source readable.
_INLINE = re.compile(r"[\\`*\[\]<>|~&$#]|(?<![^\W_])_|_(?![^\W_])")
# GitHub finds maths and emoji after it has removed backslashes, but never across an element.
_SECOND_PASS = re.compile(r"\\\$|:(?=[\w+\\-]+:)")
_LIST_MARKER = re.compile(r"^(\d+(?=[.)](?: |$))|(?=[-+]))")


def render(document: Document) -> str:
    """Return the document as Markdown, under a heading of the third level."""
    document = printable(document)
    blocks = [f"### {_inline(document.title)}"] if document.title else []
    for part in document.parts:
        if part.title and not (isinstance(part, Notes) and part.warning):
            blocks.append(f"#### {_inline(part.title)}")
        blocks.append("\n".join(_body(part)))
    return "\n\n".join(blocks) + "\n"


def _body(part: Part) -> list[str]:
    match part:
        case Facts():
            return [
                f"- {_bold(label + ':')} {_inline(value)}" if label else f"- {_block(value)}"
                for label, value in part.items
            ]
        case Table():
            return _table(part) + (["", _block(part.footnote)] if part.footnote else [])
        case Paragraph():
            return [_block(part.text)]
        case Monospaced():
            runs = re.findall(r"`+", "\n".join(part.lines))
            fence = "`" * max([3, *(len(run) + 1 for run in runs)])
            return [f"{fence}text", *part.lines, fence]
        case Notes():
            items = [f"- {_block(item)}" for item in part.items]
            if not part.warning:
                return items
            return [f"> {_bold(part.title or 'Warning')}", ">", *(f"> {item}" for item in items)]


def _table(table: Table) -> list[str]:
    rows = [[_inline(heading) for heading in table.columns]]
    for position, row in enumerate(table.rows):
        rows.append(list(map(_bold if position in table.emphasis else _inline, row)))
    widths = [max(4, *map(len, column)) for column in zip(*rows, strict=True)]
    names = table.text_columns

    def line(cells: Sequence[str]) -> str:
        padded = (
            cell.ljust(widths[position]) if position < names else cell.rjust(widths[position])
            for position, cell in enumerate(cells)
        )
        return f"| {' | '.join(padded)} |"

    rule = [":".ljust(width, "-") for width in widths[:names]]
    rule += [":".rjust(width, "-") for width in widths[names:]]
    return [line(cells) for cells in (rows[0], rule, *rows[1:])]


def _inline(text: str) -> str:
    return _SECOND_PASS.sub(r"<span>\g<0></span>", _INLINE.sub(r"\\\g<0>", text.strip()))


def _block(text: str) -> str:
    """Escape text that starts a line, where it could also open a list or draw a rule."""
    return _LIST_MARKER.sub(r"\1\\", _inline(text))


def _bold(text: str) -> str:
    return f"**{_inline(text)}**" if text.strip() else ""
