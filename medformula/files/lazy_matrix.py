"""A matrix with names and ids, whose values stay on disk."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.arguments import is_many
from medformula.common.arrays import Ints
from medformula.common.wording import listing
from medformula.errors import DataError, SourceError
from medformula.mediators import Chosen
from medformula.mediators.disk import OnDisk
from medformula.mediators.stores import Store


@dataclass(eq=False, repr=False)
class LazyMatrix:
    """Subjects × mediators, for `groups=`. ``matrix[names]`` reads some columns as a DataFrame.

    It has the few parts of a DataFrame that pairing by id needs.
    """

    source: OnDisk
    rows: Ints
    places: Ints
    """The positions in the source of its rows, and of its columns."""
    index: pd.Index
    columns: pd.Index
    modified: int | None
    """When the file was last written, as its ids were read."""
    attrs: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, store: Store) -> "LazyMatrix":
        source = OnDisk.of(store)
        n, p = source.shape
        axes = pd.RangeIndex(n), pd.RangeIndex(p)
        return cls(source, np.arange(n), np.arange(p), *axes, _modified(store))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.places)

    @property
    def axes(self) -> list[pd.Index]:
        return [self.index, self.columns]

    @property
    def T(self) -> "LazyMatrix":
        store = replace(self.source.store, is_transposed=not self.source.store.is_transposed)
        source = OnDisk.of(store, self.source.gap_codes)
        axes = self.columns, self.index
        return LazyMatrix(source, self.places, self.rows, *axes, self.modified, dict(self.attrs))

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        n, p = self.shape
        return (
            f"<{n:,} subjects × {p:,} mediators ({listing(self.columns[:3], 3, p)}) that stay in "
            f"{self.source.store.name}>"
        )

    def __getitem__(self, key: Any) -> Any:
        """Rows by a mask, which stay on disk; or columns by name, which are read."""
        if getattr(key, "dtype", None) == np.dtype(bool) and len(key) == len(self):
            mask = np.asarray(key)
            return self._with(rows=self.rows[mask], index=self.index[mask])
        names = list(key) if is_many(key) else [key]
        if unknown := [name for name in names if not isinstance(name, str) or name not in self]:
            raise DataError(f"The matrix has no mediator {listing(map(repr, unknown))}.")
        self.check_unchanged()
        places, order = np.unique(self.columns.get_indexer(names), return_inverse=True)
        values = Chosen(self.source, self.places[places], self.rows).whole()[order]
        frame = pd.DataFrame(values.T, self.index, names)
        return frame if is_many(key) else frame[key]

    def __contains__(self, name: object) -> bool:
        return name in self.columns

    def __iter__(self) -> Any:
        return iter(self.columns)

    def set_axis(self, labels: Any) -> "LazyMatrix":
        return self._with(index=pd.Index(labels))

    def rename(self, names: Mapping[Any, Any], axis: int) -> "LazyMatrix":
        labels = self.axes[axis].map(lambda label: names.get(label, label))
        return self._with(columns=labels) if axis else self._with(index=labels)

    def with_gaps_for(self, codes: list[float]) -> "LazyMatrix":
        return self._with(source=OnDisk.of(self.source.store, tuple(codes)))

    def check_unchanged(self) -> None:
        """The ids were read apart from the values, and a new file may have others."""
        if _modified(self.source.store) not in (self.modified, None):
            raise SourceError(
                f"{self.source.store.name} has been written again since its ids were read. Call "
                "read_matrix again."
            )

    def _with(self, **changes: Any) -> "LazyMatrix":
        return replace(self, **changes, attrs=dict(self.attrs))


def _modified(store: Store) -> int | None:
    with suppress(OSError):  # reading it will say what is wrong
        return os.stat(store.path).st_mtime_ns
    return None
