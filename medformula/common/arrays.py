"""Types of arrays, and working through a large one in pieces."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]
Progress = Callable[[float], None]
"""Told how much of a task is done."""


_CHUNK_CELLS = 1 << 20
CACHE_CELLS = 1 << 15
"""This many numbers stay in the processor's cache."""


def chunks(n_columns: int, n_rows: int, cells: int | None = None) -> list[slice]:
    """Runs of columns with about `cells` numbers; by default, few enough not to burden memory."""
    width = max(16, (cells or _CHUNK_CELLS) // max(1, n_rows))
    return [slice(start, start + width) for start in range(0, n_columns, width)]


def row_medians(rows: Floats) -> Floats:
    """As a column. On a few hundred numbers, `np.median` takes ten times as long."""
    ordered, p = np.sort(rows), rows.shape[1]
    return (ordered[:, (p - 1) // 2, None] + ordered[:, p // 2, None]) / 2


def inverse(values: Floats) -> Floats:
    """1 over each value that is positive, and 0 for the rest."""
    return np.divide(1, values, out=np.zeros(values.shape), where=values > 0)


def by_rows(function: Callable[[Floats], Floats], rows: Floats, width: int) -> Floats:
    """A function that maps each row to `width` numbers, with only small temporaries."""
    if rows.ndim == 1 or rows.size <= CACHE_CELLS:
        return function(rows)
    out = np.empty((len(rows), width))
    for chunk in chunks(len(rows), rows.shape[1], CACHE_CELLS):
        out[chunk] = function(rows[chunk])
    return out


def merge_close(values: Floats, tolerance: float) -> Floats:
    """Each value that is within `tolerance` of the next one down becomes that one."""
    distinct, places = np.unique(values, return_inverse=True)
    is_apart = np.diff(distinct, prepend=-np.inf) > tolerance
    return distinct[is_apart][is_apart.cumsum() - 1][places]


def as_slice(positions: Ints) -> Any:
    """A slice where the positions are a run, since a slice copies nothing."""
    if len(positions) and (np.diff(positions) == 1).all():
        return slice(int(positions[0]), int(positions[-1]) + 1)
    return positions
