"""Reads a text matrix of any size, a batch of lines at a time, by the rules of any other table."""

import io
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import chain
from typing import IO, NamedTuple

import numpy as np

from medformula.common.arrays import Floats
from medformula.common.wording import listing
from medformula.errors import DataError
from medformula.files.codes import blanked, numeric_codes
from medformula.files.frames import counts_rows
from medformula.files.source import option, shown
from medformula.files.text.cells import Style, column_cells, plain_numbers
from medformula.files.text.columns import FaultyCell, convert
from medformula.files.text.decoding import decode, wide_encoding
from medformula.files.text.delimited import split_rows
from medformula.files.text.grid import JOINT, Grid, Row
from medformula.files.text.layout import find_table, named_rows
from medformula.files.text.numerals import MISSING, is_numeral

_BATCH = 1 << 22  # characters
_FIRST_LINES = 5  # at least, to judge the layout by
_MOST_JOINED = 100  # lines that an open quote may add to a batch
_ABOUT_A_SERIES = re.compile(r'(?i)(\xef\xbb\xbf|\ufeff)?[ "]*!(series|sample)_(matrix_table_\w+)?')


class Batch(NamedTuple):
    values: Floats
    """Lines × the columns of numbers."""
    texts: list[tuple[str, ...]]
    """The other columns, with the lines' labels first."""
    last: Row


class Lines:
    """A file's text in batches. The lines in which GEO describes a series are left blank."""

    def __init__(self, stream: IO[bytes], start: bytes, encoding: str | None) -> None:
        """`start` is the first of the stream's bytes."""
        self._wide = wide_encoding(start, encoding)
        # Latin-1 keeps the bytes as they are, for `decode` to judge.
        self._stream = io.TextIOWrapper(stream, self._wide or "latin-1")
        self._encoding = "utf-8" if self._wide or start.startswith(b"\xef\xbb\xbf") else encoding
        self.markers: list[str] = []
        """Those of GEO that have been passed."""

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        """Each batch, after the number of lines before it."""
        lines: list[str] = []
        done = size = filled = quotes = joined = 0
        for line in self._stream:
            if "!" in line[:8] and (about := _ABOUT_A_SERIES.match(line)):
                self.markers += [about[3].lower()] if about[3] else []
                line = "\n"
            lines.append(line)
            size += len(line)
            filled += len(line) > 1
            quotes += line.count('"')
            if size < _BATCH or filled < _FIRST_LINES:
                continue
            if quotes % 2 and (joined := joined + 1) < _MOST_JOINED:
                continue
            yield done, self._bytes(lines)
            done += len(lines)
            lines = []
            size = 0
            quotes = 0
            joined = 0
        if not done or any(line.strip() for line in lines):
            yield done, self._bytes(lines)

    def _bytes(self, lines: list[str]) -> bytes:
        return "".join(lines).encode("utf-8" if self._wide else "latin-1")

    def rows(self, done: int, content: bytes, sep: str | None) -> tuple[list[Row], str]:
        try:
            rows, sep = split_rows(decode(content, self._encoding), sep)
        except DataError:
            if done:  # again, so that the message counts lines from the start of the file
                split_rows(decode(b"\n" * done + content, self._encoding), sep)
            raise
        return [Row(row.line + done, row.text) for row in rows], sep


class Matrix:
    """The layout is judged from the first batch, and every later line must keep to it."""

    def __init__(
        self,
        lines: Lines,
        style: Style,
        header_row: int | None,
        label: str | None,
        texts: Collection[str],
    ) -> None:
        """`label` names the column that labels the lines, and `texts` others that are no data."""
        self._lines, self._batches = lines, iter(lines)
        self.first_rows, sep = lines.rows(*next(self._batches), style.sep)
        codes = style.codes | ({"null"} if lines.markers else set())
        self._style = replace(style, sep=sep, codes=codes)
        self._header_row = header_row
        self._label = label
        self._texts = texts

    def read(self) -> tuple[list[str], list[str], Iterator[Batch]]:
        """The titles of the columns of numbers, those of the others, and the batches."""
        style = self._style
        rows = blanked(self.first_rows, style.codes)
        head = find_table(rows, self._header_row, style.unit, style.sep, is_matrix=True)
        texts = _text_columns(head, self._label, self._texts)
        numbers = np.delete(np.arange(len(head.names)), texts)
        numbers = numbers[[bool(head.names[at]) for at in numbers.tolist()]]
        if not len(numbers):
            raise DataError(f"it has no column of numbers. Check its {option('sep')}.")
        later = (self._grid(head, *each) for each in self._batches)
        batches = self._parsed(chain([head], later), numbers, texts)
        return [head.names[at] for at in numbers], [head.names[at] for at in texts], batches

    def _grid(self, head: Grid, done: int, content: bytes) -> Grid:
        style = self._style
        rows = blanked(self._lines.rows(done, content, style.sep)[0], style.codes)
        if odd := [row for row in rows if row.width != len(head.names)]:
            header = Row(head.rows[0].line - 1, JOINT.join(head.names))
            named_rows(header, [*head.rows[:1] * 2, odd[0]], style.unit, style.sep)
        return replace(head, rows=rows)

    def _parsed(
        self, grids: Iterator[Grid], numbers: np.ndarray, texts: list[int]
    ) -> Iterator[Batch]:
        notation, codes = None, numeric_codes(self._style.codes)
        for grid in (each for each in grids if each.rows):
            if notation is None or notation.mark is None:
                notation = self._style.notation(grid)
            values, awkward = plain_numbers(grid, notation.mark)
            others = sorted(at for at in awkward.difference(texts) if grid.names[at])
            for at, cells in zip(others, column_cells(grid, others), strict=True):
                try:
                    column = convert(cells, notation)
                except FaultyCell as error:
                    raise DataError(f"{grid.place(error.args[0], at)} {error.args[1]}") from None
                values[:, at] = column if column.dtype != object else _as_numbers(grid, at, cells)
            values = values[:, numbers]
            values[np.isin(values, codes)] = np.nan
            yield Batch(values, list(column_cells(grid, texts)), grid.rows[-1])
        if self._lines.markers and self._lines.markers[-1] != "matrix_table_end":
            raise DataError("it is cut short, with no line !series_matrix_table_end.")


def _text_columns(head: Grid, label: str | None, stated: Collection[str]) -> list[int]:
    """The column that labels the lines, and then those that hold more words than numbers."""
    if unknown := [name for name in (label, *stated) if name and name not in head.names]:
        raise DataError(
            f"it has no column {unknown[0]!r}. Its first are {listing(map(repr, head.names), 8)}."
        )
    awkward = sorted(plain_numbers(head, ".")[1] | {0})
    cells = dict(
        zip(awkward, column_cells(replace(head, rows=head.rows[:200]), awkward), strict=True)
    )
    wordy = [at for at, own in cells.items() if 2 * len(_words(own)) > len(own)]
    first = head.names.index(label) if label else _labelling(head.names, cells[0], wordy)
    others = {*wordy, *map(head.names.index, stated), *[0] * (not head.names[0])}
    return [first, *sorted(others - {first})]


def _labelling(names: list[str], leading: tuple[str, ...], wordy: list[int]) -> int:
    """The first column, unless it only counts the lines or holds measurements."""
    called_id = [at for at, name in enumerate(names) if name.lower() in ("id", "eid")]
    others = called_id or wordy
    if not names[0] and counts_rows(np.array(leading, object)):
        return 1 if 1 in others else 0
    if called_id and names[0] and 0 not in wordy:
        return called_id[0]
    if not any(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", cell) for cell in leading):
        return 0
    if not others:
        raise DataError(f"no column labels its lines. Add one, or give {option('names')}.")
    return others[0]


def _words(cells: tuple[str, ...]) -> list[int]:
    gaps = {*MISSING, "NULL", "null", "na"}
    return [at for at, cell in enumerate(cells) if cell not in gaps and not is_numeral(cell)]


def _as_numbers(grid: Grid, column: int, cells: tuple[str, ...]) -> list[float]:
    """A column that was left as text is all gaps in this batch, or else at fault."""
    if words := _words(cells) or [at for at, cell in enumerate(cells) if is_numeral(cell)]:
        cell = cells[words[0]]
        raise DataError(
            f"{grid.place(words[0], column)} has {shown(cell)}, which is not a number. If it means "
            f"missing, give {option('na_values', cell)}. If the column holds no measurements, give "
            f"{option('text_columns', grid.names[column])}."
        )
    return [np.nan] * len(cells)
