"""Reads a tall, narrow table with pandas' parser, which has no cost in Python for each row.

The layout is judged from the two ends of the file, and cells are typed as in any other table, once
for each distinct one. Anything irregular gives None, and is left to the general way.
"""

import io
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from medformula.files.codes import blanked
from medformula.files.contents import Contents
from medformula.files.frames import counts_rows, first_places, has_fractions
from medformula.files.text.cells import Style, typed_table
from medformula.files.text.grid import JOINT, Grid, Row
from medformula.files.text.numerals import MISSING, fits, is_numeral

FEWEST_ROWS = 10_000
_MOST_COLUMNS = 100
_HEAD, _TAIL = 600, 10
# Before 3.1, pandas could be off in the last digit unless it was told.
_IS_OLD = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACTLY: dict[str, Any] = {"float_precision": "round_trip"} if _IS_OLD else {}


def ends_of(text: str) -> str | None:
    """The first lines and the last, if there are many."""
    if _start_of(text, FEWEST_ROWS) == len(text):
        return None
    head, tail = _start_of(text, _HEAD), len(text)
    for _ in range(_TAIL):
        tail = text.rfind("\n", 0, max(tail, 0))
    return text[:head] + text[max(head, tail + 1) :]


def _start_of(text: str, line: int) -> int:
    at = 0
    for _ in range(line - 1):
        if not (at := text.find("\n", at) + 1):
            return len(text)
    return at


def tall_table(text: str, ends: Grid, style: Style) -> Contents | None:
    """The table whose `ends` these are, with its text in codes."""
    names, first, notation = ends.names, ends.rows[0].line, style.notation(ends)
    sep = str(style.sep)
    is_regular = sep in "\t;,|" and all(names[1:]) and first < _HEAD
    if len(names) > _MOST_COLUMNS or not is_regular:
        return None
    head = typed_table(replace(ends, rows=ends.rows[:-_TAIL] or ends.rows), style, notation)
    seen = [head.row_names] * (not names[0]) + [cells for _, cells in head.columns]
    if seen[0] is None:
        return None
    types = [_type_for(cells, notation.mark) for cells in seen]
    if not names[0] and counts_rows(head.row_names):
        types[0] = np.int64
    content = (text.rstrip("\n") if text.endswith("\n\n") else text).encode()
    start = len(text[: _start_of(text, first)].encode())
    if (frame := _parsed(content, start, types, style, notation.mark or ".")) is None:
        return None

    columns, faults = [], dict[str, str]()
    separators = len(frame) * (len(names) - 1)
    for name, (_, column) in zip(names, frame.items(), strict=True):
        if column.dtype.kind in "fi":
            columns.append((name, column.to_numpy()))
            continue
        codes, found = pd.factorize(column)
        distinct = found.tolist()
        joined = JOINT.join(distinct)
        if codes.min() < 0 or "\n" in joined or (name and name in distinct):
            return None  # a short row, a stray quote or a second header
        if sep in joined:
            separators += np.bincount(codes) @ [cell.count(sep) for cell in distinct]
        rows = blanked([Row(0, cell) for cell in distinct], style.codes)
        typed = typed_table(Grid([name], rows, ends.unit), style, notation)
        if typed.faults:  # again, to say on which line
            rows = list(map(Row, first + first_places(codes), (row.text for row in rows)))
            faults |= typed_table(Grid([name], rows, ends.unit), style, notation).faults
        values = typed.columns[0][1] if name else typed.row_names
        if name and values.dtype == object:
            places, levels = pd.factorize(values)
            values = pd.Categorical.from_codes(places, pd.Index(levels, dtype=object))
        columns.append((name, values.take(codes)))
    # pandas fills a short row up, and keeps a blank one.
    is_blank = np.logical_and.reduce([pd.isna(values) for _, values in columns])
    body = np.frombuffer(content, np.uint8)[start:]
    if is_blank.any() or np.count_nonzero(body == ord(sep)) != separators:
        return None
    row_names = None if names[0] else columns.pop(0)[1]
    return Contents(columns, row_names, faults=faults, is_coded=True)


def decoded(table: Contents) -> Contents:
    """With its text as in any other table. Only long form is the quicker for the codes."""
    if not table.is_coded:
        return table
    columns = [(name, np.asarray(cells)) for name, cells in table.columns]
    return replace(table, columns=columns, is_coded=False)


def _type_for(head: Any, mark: str | None) -> Any:
    """What to ask of pandas. It is quickest with None, which would read the id 007 as 7."""
    if mark and has_fractions(head):
        return float
    first = head[0]
    return None if isinstance(first, str) and not is_numeral(first) else object


def _parsed(
    content: bytes, start: int, types: list[Any], style: Style, mark: str
) -> pd.DataFrame | None:
    """As text throughout, if a column turns out to be of another type than its head."""
    gaps = [*MISSING, *(code for code in style.codes if not fits(code, "."))]
    for attempt in (types, [object] * len(types)):
        (stream := io.BytesIO(content)).seek(start)
        with suppress(ValueError, OverflowError, pd.errors.DtypeWarning), warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                stream,
                sep=style.sep,
                decimal=mark,
                header=None,
                dtype={at: kind for at, kind in enumerate(attempt) if kind},
                na_values={at: gaps for at, kind in enumerate(attempt) if kind is float},
                keep_default_na=False,
                skipinitialspace=b'"' in content,
                skip_blank_lines=False,
                **_EXACTLY,
            )
            if frame.shape[1] != len(types):
                return None
            if all(kind or frame[at].dtype.kind == "O" for at, kind in enumerate(attempt)):
                return frame
    return None
