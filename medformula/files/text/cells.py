"""Turns a grid of text into typed columns, in time and memory linear in its size."""

import sys
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from medformula.common.arrays import Floats
from medformula.errors import DataError
from medformula.files.contents import Contents, NamedArrays
from medformula.files.frames import name_for_row_names
from medformula.files.source import option, shown
from medformula.files.text.columns import (
    FaultyCell,
    Notation,
    are_plain_integers,
    as_labels,
    convert,
)
from medformula.files.text.grid import JOINT, Grid
from medformula.files.text.numerals import MISSING, is_numeral, usual_mark

_AS_NAN = dict.fromkeys(MISSING, "nan")
_BATCH = 2000  # cells that are converted at once


@dataclass(frozen=True)
class Style:
    """How to read a file's cells."""

    sep: str | None
    """None for a worksheet."""
    decimal: str | None
    codes: set[str]
    texts: Collection[str]
    """The columns to keep as text."""
    verbatim: bool = False
    """Whether a column of text has no gaps but blanks: NA can be sodium."""

    @property
    def unit(self) -> str:
        return "row" if self.sep is None else "line"

    def notation(self, grid: Grid) -> Notation:
        if self.sep is None:
            return Notation(".")
        if self.decimal is not None:
            return Notation(self.decimal, True, self.sep)
        mark = usual_mark(grid.rows)
        return Notation(mark or ("." if self.sep == "," else None), False, self.sep, bool(mark))


def typed_table(grid: Grid, style: Style, notation: Notation | None = None) -> Contents:
    """Most columns are done in one pass over the rows; the rest get a closer look."""
    notation = notation or style.notation(grid)
    values, awkward = plain_numbers(grid, notation.mark)
    names = [name or f"unnamed_{at + 1}" for at, name in enumerate(grid.names)]
    names[0] = grid.names[0] or name_for_row_names(names)
    whole = np.asarray(~(values > np.floor(values)).any(axis=0))
    closer = [
        at
        for at, name in enumerate(grid.names)
        if whole[at] or at in awkward or not name or names[at] in style.texts
    ]
    columns: dict[int, NDArray[Any]] = dict(enumerate(values.T))
    faults = {}
    for at, cells in zip(closer, column_cells(grid, closer), strict=True):
        if not grid.names[at] and _is_filler(cells, grid, at):
            del columns[at]
            continue
        if names[at] in style.texts and any(cells):
            columns[at] = as_labels(cells)
        elif at in awkward or not are_plain_integers(cells):
            try:
                columns[at] = convert(cells, notation)
            except FaultyCell as error:
                fault = f"{grid.place(error.args[0], at)} {error.args[1]}"
                if notation.mark is None:  # the doubt is about the whole file
                    raise DataError(fault) from None
                columns[at], faults[names[at]] = as_labels(cells), fault
        elif MISSING.isdisjoint(cells):
            columns[at] = columns[at].astype(np.int64)
        if style.verbatim and columns[at].dtype == object:
            for row in (row for row, cell in enumerate(cells) if cell and cell in MISSING):
                columns[at][row] = cells[row]
    row_names = None if grid.names[0] else columns.pop(0, None)
    return Contents([(names[at], cells) for at, cells in columns.items()], row_names, faults=faults)


def plain_numbers(grid: Grid, mark: str | None) -> tuple[Floats, set[int]]:
    """Every cell as a float, and the columns in which that fails, whose values mean nothing."""
    width = len(grid.names)
    values, step = np.empty((len(grid.rows), width)), _BATCH // width + 1
    awkward: set[int] = set()
    for start in range(0, len(grid.rows), step):
        rows, flat = grid.rows[start : start + step], values[start : start + step].reshape(-1)
        # float() would take 1_2 for 12, and a point for the decimal mark.
        text = JOINT.join([row.text for row in rows]).replace("_", "?")
        if mark != ".":
            text = text.replace(".", "?")
        if mark == ",":
            text = text.replace(",", ".")
        cells = text.split(JOINT)
        for column in awkward:
            cells[column::width] = [""] * len(rows)
        try:
            flat[:] = np.fromiter(map(float, map(_AS_NAN.get, cells, cells)), float, len(cells))
        except ValueError:
            for at, cell in enumerate(cells):
                try:
                    flat[at] = float(_AS_NAN.get(cell.strip(), cell))
                except ValueError:
                    flat[at] = np.nan
                    awkward.add(at % width)
    return values, awkward


def column_cells(grid: Grid, wanted: list[int]) -> Iterator[tuple[str, ...]]:
    """The text of some columns. Counts and labels repeat, so each is stored once."""
    last = max(wanted, default=0) + 1
    picked = (map(row.text.split(JOINT, last).__getitem__, wanted) for row in grid.rows)
    return zip(*[list(map(sys.intern, map(str.strip, row))) for row in picked], strict=True)


def _is_filler(cells: tuple[str, ...], grid: Grid, column: int) -> bool:
    """Whether a nameless column is empty. Numbers there show that cells have slipped."""
    numbers = (at for at, cell in enumerate(cells) if is_numeral(cell))
    if column and (row := next(numbers, None)) is not None:
        raise DataError(
            f"{grid.place(row, column)} has {shown(cells[row])}, but that column has no name. Name "
            f"it or delete it, or give {option('header_row')} if the names are on another "
            f"{grid.unit}."
        )
    return not any(cells)


def measured(cells: Any) -> Any:
    """A column that was read `verbatim`, in case it held names, with its gaps."""
    if cells.dtype != object:
        return cells
    return np.where(pd.Series(cells, dtype=object).isin(MISSING), np.nan, cells)


def refuse_sums(columns: NamedArrays, last: str) -> None:
    """Catch a `last` row of totals that has no label, or one in another language."""
    numbers = [cells for _, cells in columns[:200] if cells.dtype.kind in "if"]
    agree = []
    with np.errstate(all="ignore"):
        for cells in numbers:
            if np.isfinite(cells[-1]) and (np.abs(cells[:-1]) > 0).sum() > 2:
                agree.append(np.isclose(cells[-1], np.nansum(cells[:-1]), rtol=1e-4, atol=0))
    if len(agree) > 1 and np.mean(agree) > 0.6:
        raise DataError(
            f"{last} holds the sums of the columns above it, so it is not a subject. Delete it."
        )
