"""Rows of cells as text: what delimited files and worksheets have in common."""

from dataclasses import dataclass
from typing import NamedTuple

# A row is kept as one string, which takes a tenth of the memory of a list of cells.
# No decoded text holds this character.
JOINT = "\0"
UNCALCULATED = "(never calculated)"
"""Stands in a cell whose formula has no result."""


class Row(NamedTuple):
    line: int
    text: str

    @property
    def cells(self) -> list[str]:
        return self.text.split(JOINT)

    @property
    def label(self) -> str:
        """The first cell, in lower case."""
        return self.text[:200].partition(JOINT)[0].strip().lower()

    @property
    def filled(self) -> list[str]:
        return list(filter(None, map(str.strip, self.cells)))

    @property
    def width(self) -> int:
        return self.text.count(JOINT) + 1

    @property
    def blank(self) -> bool:
        return not self.text.strip(JOINT + " \t\n\xa0\u202f\u3000")


@dataclass(frozen=True)
class Grid:
    """Named columns over rows of equal width. An empty name is a column with no header."""

    names: list[str]
    rows: list[Row]
    unit: str
    """What the file's own program calls a row: 'line' or 'row'."""

    def place(self, row: int, column: int) -> str:
        return f"{self.unit} {self.rows[row].line}, column {self.names[column] or column + 1!r}"


def without_margin(rows: list[Row]) -> list[Row]:
    """Less the empty columns on the left, as when a table starts in cell C3."""
    if not all(row.text.startswith(JOINT) for row in rows):
        return rows
    margin = min((len(row.text) - len(row.text.lstrip(JOINT)) for row in rows), default=0)
    return [Row(row.line, row.text[margin:]) for row in rows]
