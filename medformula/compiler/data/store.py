"""One form for every kind of table, from which thousands of columns can be read at once."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.arrays import Floats, Ints, as_slice, chunks
from medformula.common.arrow import dictionary_cells
from medformula.common.wording import valid_text
from medformula.compiler.data.cells import is_unordered, to_numbers
from medformula.compiler.data.numbered import Numbered
from medformula.errors import DataError
from medformula.mediators.disk import OnDisk


@dataclass(frozen=True, eq=False)
class SharedSlab:
    """Columns whose usable rows live in a model's mediator matrix, so they are stored once."""

    matrix: Floats
    matrix_columns: Ints
    rows: Ints
    spare: Floats
    spare_rows: Ints
    ndim = 2

    @property
    def dtype(self) -> np.dtype:
        return self.matrix.dtype

    def __len__(self) -> int:
        return len(self.spare)

    def __getitem__(self, places: Any) -> Floats:
        columns = self.matrix_columns[places]
        shape = (*np.shape(columns), len(self.rows) + len(self.spare_rows))
        values = np.empty(shape, self.dtype)
        values[..., self.rows] = self.matrix[columns]
        values[..., self.spare_rows] = self.spare[places]
        return values


@dataclass(frozen=True, eq=False)
class DiskSlab:
    """Columns that stay on disk. A table that has one has no other slab."""

    source: OnDisk
    rows: Ints
    ndim = 2

    @property
    def dtype(self) -> np.dtype:
        return self.source.dtype

    def __getitem__(self, places: Any) -> Floats:
        columns = np.arange(self.source.shape[1])[places]
        values = self.source.take(np.atleast_1d(columns))[:, self.rows]
        return values if np.ndim(columns) else values[0]


@dataclass(frozen=True)
class Unreadable:
    """Stands for a column that could not be converted, which is an error only if it is used."""

    n_rows: int
    reason: str
    ndim = 1
    dtype = np.dtype(object)

    def __len__(self) -> int:
        return self.n_rows

    def copy(self) -> "Unreadable":
        return self


@dataclass(frozen=True, eq=False, repr=False)
class ColumnStore:
    """Named columns, held in slabs: arrays of columns × rows, or one pandas array each."""

    names: list[str]
    index: pd.Index | None
    n_rows: int
    slabs: list[Any]
    slab_of: Ints
    place_of: Ints
    owned: bool = False
    """Whether the slabs are copies, which no user can change."""
    stem: str | None = None
    """Of the names, if they only number the columns."""
    attrs: dict[str, Any] = field(default_factory=dict)
    """What the reader of its file had to say: notes, faults, and where the ids were."""

    def __repr__(self) -> str:
        return f"a table of {self.n_rows:,} × {len(self.names):,}"

    @property
    def on_disk(self) -> DiskSlab | None:
        return next((slab for slab in self.slabs[:1] if isinstance(slab, DiskSlab)), None)

    @cached_property
    def positions(self) -> Mapping[str, int]:
        if self.stem is not None:
            return Numbered(self.stem, len(self.names))
        return dict(zip(self.names, range(len(self.names)), strict=True))

    @cached_property
    def repeated(self) -> set[str]:
        if len(self.positions) == len(self.names):
            return set()
        return {name for name, times in Counter(self.names).items() if times > 1}

    @cached_property
    def _slab_kinds(self) -> Any:
        # numpy's letter for each slab's type; '-' for pandas arrays.
        return np.array([getattr(slab.dtype, "char", "-") for slab in self.slabs], dtype="U1")

    @cached_property
    def _slab_is_numeric(self) -> Any:
        return np.isin(self._slab_kinds, list("fde?bBhHiIlLqQ"))

    @cached_property
    def _slab_widths(self) -> Ints:
        return np.bincount(self.slab_of, minlength=len(self.slabs))

    def unordered(self, positions: Ints) -> list[str]:
        """Those of these columns that hold three or more categories in no order."""
        others = positions[self._slab_kinds[self.slab_of[positions]] == "-"].tolist()
        slabs = (self.slabs[self.slab_of[at]] for at in others)
        return [
            self.names[at]
            for at, slab in zip(others, slabs, strict=True)
            if not pd.api.types.is_numeric_dtype(slab.dtype) and is_unordered(self.column(at))
        ]

    def is_single_precision(self, positions: Ints) -> bool:
        """Whether some of these columns are float32, and float32 holds all of them exactly."""
        kinds = self._slab_kinds[self.slab_of[positions]]
        return bool((kinds == "f").any() and np.isin(kinds, list("fe?bBhH")).all())

    def column(self, position: int) -> pd.Series:
        slab = self.slabs[self.slab_of[position]]
        if isinstance(slab, Unreadable):
            raise DataError(
                f"The column {self.names[position]!r} cannot be read ({slab.reason}). Cast it to "
                "numbers or text, or drop it."
            )
        values = slab[self.place_of[position]] if slab.ndim == 2 else slab
        if hasattr(getattr(values.dtype, "pyarrow_dtype", None), "ordered"):
            values = dictionary_cells(values.__arrow_array__())
        try:
            return pd.Series(values, name=self.names[position], copy=False)
        except UnicodeEncodeError:
            valid = [valid_text(each) if isinstance(each, str) else each for each in values]
            return pd.Series(valid, name=self.names[position])

    def read(self, positions: Ints, rows: Ints, out: Floats) -> None:
        """Write these columns and rows as numbers into `out`, which is columns × rows."""
        every_row = len(rows) == self.n_rows and bool((rows == np.arange(len(rows))).all())
        pick = slice(None) if every_row else rows
        for chunk in chunks(len(positions), self.n_rows):
            columns, target = positions[chunk], out[chunk]
            slabs = self.slab_of[columns]
            numeric = self._slab_is_numeric[slabs]
            alone = numeric & (self._slab_widths[slabs] == 1) & (self.on_disk is None)
            if alone.any():  # polars and Arrow hold each column apart
                pieces = [self.slabs[slab][:] for slab in slabs[alone].tolist()]
                if every_row and alone.all():
                    np.concatenate(pieces, out=target)
                else:
                    target[alone] = np.concatenate(pieces)[:, pick]
            for slab in np.bincount(slabs[numeric & ~alone]).nonzero()[0]:
                here = slabs == slab
                places = as_slice(self.place_of[columns[here]])
                target[as_slice(np.flatnonzero(here))] = self.slabs[slab][places][:, pick]
            for at in np.flatnonzero(~numeric):
                target[at] = to_numbers(self.column(columns[at]).iloc[pick], "mediator")

    def snapshot(self, positions: Ints, rows: Ints, matrix: Floats, places: Ints) -> "ColumnStore":
        """An owned copy. `matrix[places]` holds `positions` on `rows`, and is not copied again."""
        if self.owned:
            return self
        index = None if self.index is None else self.index.copy(deep=True)
        if self.on_disk:
            return replace(self, index=index, owned=True)
        slabs: list[Any] = []
        slab_of, place_of = np.full_like(self.slab_of, -1), np.zeros_like(self.place_of)
        floats = np.isin(self._slab_kinds[self.slab_of[positions]], list("fd"))
        if floats.sum() > 1:
            shared, spare_rows = positions[floats], np.setdiff1d(np.arange(self.n_rows), rows)
            spare = np.empty((len(shared), len(spare_rows)), matrix.dtype)
            if spare.size:
                self.read(shared, spare_rows, spare)
            slabs.append(SharedSlab(matrix, places[floats], rows, spare, spare_rows))
            slab_of[shared], place_of[shared] = 0, np.arange(len(shared))
        rest: dict[int, list[int]] = {}
        left = np.flatnonzero(slab_of < 0)
        for position, slab in zip(left.tolist(), self.slab_of[left].tolist(), strict=True):
            rest.setdefault(slab, []).append(position)
        for slab, columns in rest.items():
            values = self.slabs[slab]
            slab_of[columns], place_of[columns] = len(slabs), range(len(columns))
            slabs.append(values[self.place_of[columns]] if values.ndim == 2 else values.copy())
        return replace(
            self, index=index, slabs=slabs, slab_of=slab_of, place_of=place_of, owned=True
        )

    def to_pandas(self) -> pd.DataFrame:
        """A copy as a DataFrame."""
        frame = pd.DataFrame({at: self.column(at) for at in range(len(self.names))})
        frame = frame.set_axis(self.names, axis=1)
        return frame if self.index is None else frame.set_axis(self.index)
