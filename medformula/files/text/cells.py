"""Turns a grid of text into typed columns, in time and memory linear in its size."""

import sys
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from medformula.common.arrays import Floats
from medformula.errors import DataError
from medformula.files.frames import NamedArrays, name_for_row_names
from medformula.files.source import option, shown
from medformula.files.text.columns import Notation, are_plain_integers, as_labels, convert
from medformula.files.text.grid import JOINT, Grid
from medformula.files.text.numerals import MISSING

_AS_NAN = dict.fromkeys(MISSING, "nan")


def typed_columns(
    grid: Grid, notation: Notation, text_columns: Collection[str], verbatim: bool = False
) -> NamedArrays:
    """Most columns are done in one pass over the rows; the rest get a closer look.

    With `verbatim`, a column of text has no gaps but blanks: NA can be sodium.
    """
    values, awkward = _plain_numbers(grid, notation.mark)
    names = list(grid.names)
    names[0] = names[0] or name_for_row_names(names)
    whole = np.asarray(~(values > np.floor(values)).any(axis=0))
    closer = [
        at
        for at, name in enumerate(grid.names)
        if whole[at] or at in awkward or not name or names[at] in text_columns
    ]
    columns: dict[int, NDArray[Any]] = dict(enumerate(values.T))
    for at, cells in zip(closer, _cells(grid, closer), strict=True):
        if names[at] in text_columns and any(cells):
            columns[at] = as_labels(cells)
        elif not grid.names[at] and _is_filler(cells, grid, at):
            del columns[at]
        elif at in awkward or not are_plain_integers(cells):
            columns[at] = convert(cells, grid, at, notation)
        elif MISSING.isdisjoint(cells):
            columns[at] = columns[at].astype(np.int64)
        if verbatim and at in columns and columns[at].dtype == object:
            for row in (row for row, cell in enumerate(cells) if cell and cell in MISSING):
                columns[at][row] = cells[row]
    _refuse_sums(grid, values)
    return [(names[at], column) for at, column in columns.items()]


def _plain_numbers(grid: Grid, mark: str | None) -> tuple[Floats, set[int]]:
    """Every cell as a float, and the columns in which that fails, whose values mean nothing."""
    values = np.empty((len(grid.rows), len(grid.names)))
    awkward: set[int] = set()
    for at, row in enumerate(grid.rows):
        # float() would take 1_2 for 12, and a point for the decimal mark.
        text = row.text.replace("_", "?")
        if mark != ".":
            text = text.replace(".", "?")
        if mark == ",":
            text = text.replace(",", ".")
        cells = text.split(JOINT)
        for column in awkward:
            cells[column] = ""
        try:
            values[at] = np.fromiter(map(float, map(_AS_NAN.get, cells, cells)), float, len(cells))
        except ValueError:
            for column, cell in enumerate(cells):
                try:
                    values[at, column] = float(_AS_NAN.get(cell.strip(), cell))
                except ValueError:
                    values[at, column] = np.nan
                    awkward.add(column)
    return values, awkward


def _cells(grid: Grid, wanted: list[int]) -> Iterator[tuple[str, ...]]:
    """The text of some columns. Counts and labels repeat, so each is stored once."""
    last = max(wanted, default=0) + 1
    picked = (map(row.text.split(JOINT, last).__getitem__, wanted) for row in grid.rows)
    return zip(*[list(map(sys.intern, map(str.strip, row))) for row in picked], strict=True)


def _is_filler(cells: tuple[str, ...], grid: Grid, column: int) -> bool:
    """Whether a nameless column is empty or only counts the rows. Only row names may do more."""
    if not any(cells):
        return True
    if column == 0:
        return any(cells == tuple(map(str, range(n, n + len(cells)))) for n in (0, 1))
    row = next(at for at, cell in enumerate(cells) if cell)
    raise DataError(
        f"{grid.place(row, column)} has {shown(cells[row])}, but that column has no name. Name it "
        f"or delete it, or give {option('header_row')} if the names are on another {grid.unit}."
    )


def _refuse_sums(grid: Grid, values: Floats) -> None:
    """Catch a row of totals that has no label, or one in another language."""
    corner = values[:, :200]
    with np.errstate(all="ignore"):
        telling = np.isfinite(corner[-1]) & ((np.abs(corner[:-1]) > 0).sum(axis=0) > 2)
        sums = np.isclose(corner[-1], np.nansum(corner[:-1], axis=0), rtol=1e-4, atol=0)
    if telling.sum() > 1 and sums[telling].mean() > 0.6:
        raise DataError(
            f"{grid.unit} {grid.rows[-1].line} holds the sums of the columns above it, so it is "
            "not a subject. Delete it."
        )
