"""A pandas frame's columns, one slab for each NumPy type.

`read_csv` holds each column apart, and pandas then spends 15 µs on each that it hands out alone:
several times the cost of a fit. So the columns of one type are always asked for together.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.arrays import Ints, as_slice

_SMALL = 1 << 21  # cells that may be copied whole


@dataclass(frozen=True, eq=False)
class _FrameSlab:
    """Columns that stay in their frame until they are read, a few at a time."""

    frame: pd.DataFrame
    positions: Ints
    dtype: np.dtype
    ndim = 2

    def __getitem__(self, places: Any) -> Any:
        chosen = self.positions[places]
        return self.frame.iloc[:, as_slice(chosen) if chosen.ndim else int(chosen)].to_numpy().T


def slabs_of(frame: pd.DataFrame) -> tuple[list[Any], Ints, Ints]:
    """The slabs, and each column's slab and its place there."""
    dtypes, slabs = frame.dtypes.tolist(), list[Any]()
    slab_of, place_of = np.zeros((2, len(dtypes)), np.intp)
    kinds = np.array([each.num if isinstance(each, np.dtype) else -1 for each in dtypes], np.intp)
    for kind in np.unique(kinds):
        positions = np.flatnonzero(kinds == kind)
        dtype = dtypes[positions[0]]
        if kind < 0 or dtype.kind in "mM":
            slab_of[positions] = len(slabs) + np.arange(len(positions))
            slabs += [frame.iloc[:, at].array for at in positions.tolist()]
            continue
        slab_of[positions] = len(slabs)
        if dtype.kind == "f" and len(positions) > 0.9 * len(dtypes) and frame.size <= _SMALL:
            place_of[positions] = positions
            slabs.append(_whole(frame, np.flatnonzero(kinds != kind), dtype))
        else:
            place_of[positions] = np.arange(len(positions))
            slabs.append(_FrameSlab(frame, positions, dtype))
    return slabs, slab_of, place_of


def _whole(frame: pd.DataFrame, others: Ints, dtype: np.dtype) -> Any:
    """Every column, with zeros for the `others`: leaving them out takes twice as long."""
    if len(others):
        frame = frame.copy(deep=False)
        frame.isetitem(others.tolist(), np.zeros((len(frame), len(others)), dtype))
    return frame.to_numpy(dtype).T
