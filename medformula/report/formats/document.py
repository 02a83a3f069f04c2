"""What a report says, apart from how any one form draws it.

Every string is plain text: no form reads markup in it.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any


@dataclass(frozen=True)
class Facts:
    """Pairs of a label and a value. Long values wrap."""

    items: tuple[tuple[str, str], ...]
    title: str = ""


@dataclass(frozen=True)
class Table:
    """Rows whose first `text_columns` cells are names and whose other cells are numbers.

    `emphasis` holds the positions of the rows to set in bold.
    """

    columns: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    title: str = ""
    text_columns: int = 1
    footnote: str = ""
    emphasis: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        size = len(self.columns)
        if size == 0 or any(len(row) != size for row in self.rows):
            raise ValueError(f"A table needs columns, and as many cells ({size}) in every row.")
        if not 0 <= self.text_columns <= size:
            raise ValueError(f"text_columns must be from 0 to {size}, not {self.text_columns}.")


@dataclass(frozen=True)
class Paragraph:
    """Running text."""

    text: str
    title: str = ""


@dataclass(frozen=True)
class Monospaced:
    """Lines to set in a monospaced font, such as the equations."""

    lines: tuple[str, ...]
    title: str = ""


@dataclass(frozen=True)
class Notes:
    """A list, which stands out if it is a `warning` and is left out if it is empty."""

    items: tuple[str, ...]
    title: str = "Notes"
    warning: bool = False


Part = Facts | Table | Paragraph | Monospaced | Notes


@dataclass(frozen=True)
class Document:
    """A title and the parts below it, in order."""

    title: str
    parts: tuple[Part, ...]


@dataclass(frozen=True)
class Figure:
    """A picture, which only an `Article` can hold."""

    png: bytes
    inches: float
    caption: str


@dataclass(frozen=True)
class Article:
    """A title, and the parts under each heading. Those under an empty heading come first."""

    title: str
    sections: Mapping[str, Sequence[Part | Figure]]


# Control characters, line separators, overrides of the writing direction, and lone surrogates.
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def printable(document: Document) -> Document:
    """Return the document without its empty lists, and with control characters spelled out.

    Every form starts here, so that a newline or an escape in a column name is seen, as
    ``\\n`` or ``\\x1b``, instead of acting on the layout or the terminal.
    """
    parts: list[Part] = []
    for part in document.parts:
        if isinstance(part, Notes | Facts) and not part.items:
            continue
        if isinstance(part, Monospaced):
            lines = (line for text in part.lines for line in re.split(r"\r?\n", text))
            part = replace(part, lines=tuple(line.expandtabs(4) for line in lines))
        parts.append(part)
    return map_text(Document(document.title, tuple(parts)), spelled_out)


def printable_parts(parts: Iterable[Part | Figure]) -> Iterator[Part | Figure]:
    for part in parts:
        if isinstance(part, Figure):
            yield replace(part, caption=spelled_out(part.caption))
        else:
            yield from printable(Document("", (part,))).parts


def table_and_notes(document: Document) -> tuple[Table, list[str]]:
    """A manuscript's one table, printable, and the lines that go under it."""
    parts = printable(document).parts
    table = next(part for part in parts if isinstance(part, Table))
    warnings = (f"Warning: {item}" for p in parts if isinstance(p, Notes) for item in p.items)
    return table, [table.footnote, *warnings]


def spelled_out(text: str) -> str:
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def map_text(document: Document, change: Callable[[str], str]) -> Document:
    """Return the document with `change` applied to each of its strings."""

    def visit(node: Any) -> Any:
        if isinstance(node, str):
            return change(node)
        if isinstance(node, tuple | list):
            return tuple(visit(child) for child in node)
        if isinstance(node, Document | Part):
            return replace(node, **{f.name: visit(getattr(node, f.name)) for f in fields(node)})
        return node

    return visit(document)


def is_numeric(cell: str) -> bool:
    """Tell whether a cell holds only numbers and punctuation, as ``[-1.2e-05, inf]`` does."""
    return not any(char.isalpha() for char in re.sub(r"\de[-+]?\d|\binf\b", "", cell))


GAP = 2  # between columns
_NAME_WIDTH = 22  # a table is split before its names get narrower than this
_WORD_WIDTH = 16  # a longer word in a column of numbers may be broken


def fit_columns(table: Table, width: int, measure: Callable[[str], int]) -> list[dict[int, int]]:
    """Share a table's columns among as few panels as fit in `width`.

    Each panel maps the positions of its columns to their widths, in the unit of `measure`. All
    repeat the names. Names and headings may get less room than they need; numbers never do.
    """
    names = list(range(table.text_columns))
    numbers = list(range(table.text_columns, len(table.columns)))
    least, body, whole = [], [], []
    for position, heading in enumerate(table.columns):
        cells = [row[position] for row in table.rows]
        body.append(max([1, *map(measure, cells)]))
        whole.append(max(body[-1], measure(heading)))
        words = [word for text in (heading, *cells) for word in text.split()]
        need = min(max([1, *map(measure, words)]), _WORD_WIDTH)
        if position in names:
            least.append(max(need, min(body[-1], _NAME_WIDTH)))
        else:
            least.append(max([need, *(measure(cell) for cell in cells if is_numeric(cell))]))

    def spare(widths: dict[int, int]) -> int:
        return width - sum(widths.values()) - GAP * (len(widths) - 1)

    for n_panels in range(1, max(len(numbers), 1) + 1):
        cuts = [-(-len(numbers) * k // n_panels) for k in range(n_panels + 1)]
        panels = [
            {position: least[position] for position in names + numbers[cuts[k] : cuts[k + 1]]}
            for k in range(n_panels)
        ]
        if all(spare(panel) >= 0 for panel in panels):
            break

    for panel in panels:
        while spare(panel) < 0 and any(panel[position] > 2 for position in names):
            panel[max(names, key=panel.__getitem__)] -= 1
        # Cells come first: a wrapped heading costs one line, a wrapped column one in each row.
        for wanted in (body, whole):
            while spare(panel) > 0 and (short := [p for p in panel if panel[p] < wanted[p]]):
                # Complete a column that nearly fits; otherwise widen the narrowest.
                panel[min(short, key=lambda p: (wanted[p] - panel[p] > 3, panel[p]))] += 1
    return panels
