"""Finds the header among a file's rows, and refuses rows that are not subjects."""

import re
from collections import Counter

from medformula.common.wording import count
from medformula.errors import DataError
from medformula.files.source import option, shown
from medformula.files.text.grid import JOINT, Grid, Row
from medformula.files.text.numerals import MISSING, is_numeral

_SAMPLE = 50
_TOTAL = r"(?i)(?:grand |sub)?(?:totals?|sum|summe|gesamt|mean|average|median)"
_SUMMARY, _BARE_SUMMARY = re.compile(_TOTAL + r"\b[^\d]*"), re.compile(_TOTAL + ":?")
_ID = re.compile(r"(?i)(?:.*[_ .]|sample|subject|patient)?id|sample|subject|patient")


def find_table(
    rows: list[Row],
    header_row: int | None,
    unit: str,
    sep: str | None = None,
    is_matrix: bool = False,
) -> Grid:
    """The table in these rows.

    A matrix may have numbers for headers, and a row called Total cholesterol.
    """
    rows = [row for row in rows if not row.blank and not row.text.startswith("#q2:")]
    if not rows:
        raise DataError("it has only empty cells. Save or copy it again.")
    at = _find_header(rows) if header_row is None else _given_header(rows, header_row, unit)
    header, body = rows[at], rows[at + 1 :]
    if not body:
        raise DataError(
            f"there are no rows below the header on {unit} {header.line}. Add the data, or "
            f"correct {option('header_row')}."
        )
    grid = named_rows(header, body, unit, sep)
    if header_row is None and not (is_matrix and all(map(_is_id, grid.names))):
        _refuse_data_as_header(grid, header)
    _refuse_second_header(grid, header)
    _refuse_further_headers(grid)
    _refuse_footer(grid, _BARE_SUMMARY if is_matrix else _SUMMARY)
    return grid


def named_rows(header: Row, body: list[Row], unit: str, sep: str | None) -> Grid:
    """The table with this header, and no guess about its rows."""
    return Grid(_names(header, body, unit, sep), body, unit)


def _is_id(header: str) -> bool:
    return header.isdigit() or not is_numeral(header)


def _given_header(rows: list[Row], header_row: int, unit: str) -> int:
    for at, row in enumerate(rows):
        if row.line == header_row:
            return at
    raise DataError(
        f"{unit} {header_row} is blank or past the end, so it cannot be the header. "
        f"Correct {option('header_row')}, which counts from 1."
    )


def _find_header(rows: list[Row]) -> int:
    """The first row that is not a title, which fills far fewer cells than the rows below."""
    sample = rows[:: len(rows) // 10 + 1] + rows[-1:]
    usual = sorted(len(row.filled) for row in sample)[len(sample) * 2 // 3]
    for at, row in enumerate(rows[:-1]):
        filled = row.filled
        remark = row.text.startswith("#") and (row.width != rows[-1].width or len(filled) < usual)
        corner = usual == 2 and not row.cells[0].strip()
        narrow = 2 * len(filled) <= usual or row.width < usual - 1
        # A title with a separator in it can look like R's header, which is one name short.
        above = len(filled) < usual and row.width < rows[at + 1].width and _is_header(rows, at + 1)
        if corner or not (remark or narrow or above):
            # Several lines marked # describe the columns. A single one is their names.
            end = next((k for k in range(at, len(rows)) if not rows[k].text.startswith("#")), at)
            return end if end > at + 1 and _is_header(rows, end, _SAMPLE) else at
    return 0


def _is_header(rows: list[Row], at: int, depth: int = 1) -> bool:
    """Whether this row is all words, and one of the next `depth` has a number."""
    words = not any(is_numeral(cell) or cell in MISSING for cell in rows[at].filled[:_SAMPLE])
    below = rows[at + 1 : at + 1 + depth]
    return words and any(is_numeral(cell) for row in below for cell in row.filled)


def _names(header: Row, body: list[Row], unit: str, sep: str | None) -> list[str]:
    """One name for each cell of a row."""
    names = [re.sub(r"\s*\n\s*|[\xa0\u202f]", " ", cell.strip()) for cell in header.cells]
    widths = Counter(row.width for row in body)
    width = max(widths, key=lambda width: (widths[width], width == len(names)))
    while names and not names[-1]:
        names.pop()
    if width == header.width + 1 and len(widths) == 1 and _has_row_names(names, body):
        return ["", *names] + [""] * (width - len(names) - 1)
    for row in body:
        spills = width > header.width and "".join(row.cells[header.width :]).strip()
        if row.width != width or width < len(names) or spills:
            wanted = f"the header on {unit} {header.line} has {header.width:,}"
            if row.width == header.width:
                wanted = f"most have {width:,}"
            raise DataError(
                f"{unit} {row.line} has {count(row.width, 'cell')} where {wanted}: "
                f"{shown(row.text.replace(JOINT, sep or ' '))}. Delete it if it is a note, fill it "
                f"in if it is cut short, or quote any cell that holds {sep!r}. If the separator or "
                f"the header is another, give {option('sep')} or {option('header_row')}."
            )
    return names + [""] * (width - len(names))


def _has_row_names(names: list[str], body: list[Row]) -> bool:
    """Whether the nameless cell is the first, as R writes it, rather than the last."""
    if len(names) < 2 or not names[0] or not any(row.cells[-1].strip() for row in body):
        return False
    first, second = zip(*(row.text.split(JOINT, 2)[:2] for row in body), strict=True)
    ids = len(set(second)) == len(body) and not any(
        re.fullmatch(r"-?\d+[.,]\d+", c) for c in second
    )
    return len(set(first)) == len(body) and all(first) and (ids or not _ID.fullmatch(names[0]))


def _columns(rows: list[Row]) -> list[list[str]]:
    """The top left corner of these rows by column, which is enough to judge a header by."""
    corner = [row.text.split(JOINT, 200)[:200] for row in rows[:_SAMPLE]]
    return [[cell.strip() for cell in column] for column in zip(*corner, strict=True)]


def _numeric(cells: list[str]) -> bool:
    present = [cell for cell in cells if cell not in MISSING]
    return bool(present) and all(map(is_numeral, present))


def _refuse_data_as_header(grid: Grid, header: Row) -> None:
    pairs = zip(grid.names, _columns(grid.rows), strict=False)
    over_numbers = {name: cells for name, cells in pairs if name not in MISSING and _numeric(cells)}
    if not over_numbers or not all(map(is_numeral, over_numbers)):
        return
    # Whole numbers above fractions are names, such as gene or sample numbers.
    if all(name.isdigit() and not "".join(c).isdigit() for name, c in over_numbers.items()):
        return
    raise DataError(
        f"{grid.unit} {header.line} looks like data, not names: it has "
        f"{shown(next(iter(over_numbers)))} above a column of numbers. Add a header, or give "
        f"{option('header_row', header.line)} if this is it."
    )


def _refuse_second_header(grid: Grid, header: Row) -> None:
    for row in grid.rows:
        if row.text == header.text and not any(map(is_numeral, row.filled)):
            raise DataError(f"{grid.unit} {row.line} repeats the header. Delete it.")
    tops = [(at, cells[0]) for at, cells in enumerate(_columns(grid.rows)) if _numeric(cells[1:])]
    words = [(at, cell) for at, cell in tops if cell not in MISSING and cell != "NULL"]
    if len(words) > 1 and not any(is_numeral(cell) for _, cell in words):
        at, cell = words[0]
        raise DataError(
            f"{grid.place(0, at)} has {shown(cell)} above numbers, and the whole {grid.unit} looks "
            "like units or a second header. Delete it, or give "
            f"{option('header_row', grid.rows[0].line)} if it holds the names."
        )


def _refuse_further_headers(grid: Grid) -> None:
    """Several rows of words that differ, above rows of numbers: a vendor's, or a survey's."""
    top = _columns(grid.rows)[1:]
    rows = list(zip(*top, strict=True))
    depth = next((at for at, row in enumerate(rows) if any(map(is_numeral, row))), 0)
    described = [
        cells
        for cells in top
        if len(set(cells[:depth]) - MISSING) == depth and _numeric(cells[depth : depth + 3])
    ]
    if depth > 1 and len(described) > max(len(top) / 2, 1):
        first, last = grid.rows[0].line, grid.rows[depth - 1].line
        raise DataError(
            f"{grid.unit}s {first} to {last} have words above numbers, and look like further "
            f"headers. Delete those that do not hold the names, or give "
            f"{option('header_row', last)} if the last does."
        )


def _refuse_footer(grid: Grid, summary: re.Pattern[str]) -> None:
    rows = grid.rows
    for at in range(max(len(rows) - 5, 2), len(rows)):
        filled = rows[at].filled
        if not filled or is_numeral(label := filled[0]):
            continue
        lone = len(filled) == 1 and sum(map(bool, grid.names)) > 1
        if not (lone or summary.fullmatch(label)):
            continue
        column = [cell.strip() for cell in rows[at].cells].index(label)
        labels = [row.text.split(JOINT, column + 1)[column].strip() for row in rows]
        if labels.count(label) > 1 or label in MISSING:
            continue
        above = labels[:at]
        # A subject with an id and nothing else is no note.
        wordy = len(label.split()) > max(len(cell.split()) for cell in above)
        if summary.fullmatch(label) or wordy or _numeric(above):
            raise DataError(
                f"{grid.place(at, column)} has {shown(label)}, which looks like a total or a note "
                f"below the table. Delete that {grid.unit}, or reword the cell if it is a subject."
            )


def refuse_total(label: str, row: Row) -> None:
    """For the last row of a matrix that is too large to be seen whole."""
    if _BARE_SUMMARY.fullmatch(label):
        raise DataError(
            f"line {row.line} has {shown(label)}, which looks like a total below the table. Delete "
            "that line, or reword the cell if it is a subject."
        )
