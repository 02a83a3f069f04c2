"""Reads a tall, narrow table with pandas' parser, which has no cost in Python for each row.

The layout is judged from the two ends of the file, and cells are typed as in any other table, once
for each distinct one. Anything irregular gives None, and is left to the general way.
"""

import io
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from medformula.files.codes import blanked
from medformula.files.contents import Contents
from medformula.files.frames import counts_rows
from medformula.files.text.cells import Style, typed_table
from medformula.files.text.grid import Grid, Row
from medformula.files.text.numerals import MISSING, fits

FEWEST_ROWS = 10_000
_MOST_COLUMNS = 100
_HEAD, _TAIL = 600, 10


def ends_of(text: str) -> str | None:
    """The first lines and the last, if there are many."""
    if text.count("\n") < FEWEST_ROWS:
        return None
    head, tail = 0, len(text)
    for _ in range(_HEAD):
        head = text.find("\n", head) + 1 or len(text)
    for _ in range(_TAIL):
        tail = text.rfind("\n", 0, max(tail, 0))
    return text[:head] + text[max(head, tail + 1) :]


def tall_table(text: str, ends: Grid, style: Style) -> Contents | None:
    """The table whose `ends` these are."""
    names, first, notation = ends.names, ends.rows[0].line, style.notation(ends)
    if len(names) > _MOST_COLUMNS or style.sep in (" ", None) or not all(names[1:]):
        return None
    head = typed_table(replace(ends, rows=ends.rows[:-_TAIL] or ends.rows), style, notation)
    seen = [cells for _, cells in head.columns]
    if head.row_names is not None:
        seen.insert(0, head.row_names)
    if len(seen) != len(names):
        return None
    types: dict[int, Any] = dict.fromkeys(range(len(names)), object)
    if notation.mark == ".":
        types |= {at: float for at, cells in enumerate(seen) if _has_fractions(cells)}
    if head.row_names is not None and counts_rows(head.row_names):
        types[0] = np.int64
    body = text.split("\n", first - 1)[-1].rstrip("\n").encode()
    if (frame := _parsed(body, types, style)) is None:
        return None

    columns, faults = [], dict[str, str]()
    separators = len(frame) * (len(names) - 1)
    for name, (_, column) in zip(names, frame.items(), strict=True):
        values = column.to_numpy()
        if values.dtype == object:
            codes, distinct = pd.factorize(values)
            if (name and name in distinct) or any("\n" in cell for cell in distinct):
                return None  # a second header, or a stray quote
            separators += np.bincount(codes) @ [cell.count(style.sep) for cell in distinct]
            lines = first + np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
            rows = blanked(list(map(Row, lines.tolist(), distinct)), style.codes)
            typed = typed_table(Grid([name], rows, ends.unit), style, notation)
            values = (typed.columns[0][1] if name else typed.row_names)[codes]
            faults |= typed.faults
        columns.append((name, values))
    # pandas fills a short row up, and keeps a blank one.
    is_blank = np.logical_and.reduce([pd.isna(values) for _, values in columns])
    if body.count(str(style.sep).encode()) != separators or is_blank.any():
        return None
    row_names = None if names[0] else columns.pop(0)[1]
    return Contents(columns, row_names, faults=faults)


def _has_fractions(cells: Any) -> bool:
    return cells.dtype.kind == "f" and bool((cells > np.floor(cells)).any())


def _parsed(body: bytes, types: dict[int, Any], style: Style) -> pd.DataFrame | None:
    """As text throughout, if a column of numbers turns out to have words."""
    gaps = [*MISSING, *(code for code in style.codes if not fits(code, "."))]
    for attempt in (types, dict.fromkeys(types, object)):
        try:
            frame = pd.read_csv(
                io.BytesIO(body),
                sep=style.sep,
                header=None,
                dtype=attempt,
                na_values={at: gaps for at, kind in attempt.items() if kind is float},
                keep_default_na=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                float_precision="round_trip",
            )
        except (ValueError, OverflowError):
            continue
        return frame if frame.shape[1] == len(types) else None
    return None
