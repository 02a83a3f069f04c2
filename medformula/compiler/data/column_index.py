"""Every column that a model could use, in the data or beside it, under one numbering."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.arrays import Ints
from medformula.common.wording import listing
from medformula.compiler.data.alignment import Aligned, notes_of, take
from medformula.compiler.data.cells import is_text
from medformula.compiler.data.store import ColumnStore
from medformula.errors import DataError
from medformula.files.frames import FAULTS
from medformula.notes import Note


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table, paired with the data. Its columns are numbered from `first`."""

    name: str
    table: ColumnStore
    rows: Ints
    notes: tuple[Note, ...]
    first: int
    basis: str = ""
    """What it was paired on."""

    @property
    def ids(self) -> Ints:
        return np.arange(self.first, self.first + len(self.table.names))

    def holds(self, ids: Ints) -> np.ndarray:
        return (ids >= self.first) & (ids < self.first + len(self.table.names))


class Catalog:
    """The sheets of a model, the data first. A column's number is its id."""

    def __init__(self, data: ColumnStore) -> None:
        self.data = data
        self.sheets = [Sheet("data", data, np.arange(data.n_rows), notes_of(data), 0)]
        self.names = list(data.names)

    def add(self, name: str, aligned: Aligned) -> Sheet:
        first = len(self.names)
        sheet = Sheet(name, aligned.table, aligned.rows, aligned.notes, first, aligned.basis)
        self.sheets.append(sheet)
        self.names += aligned.table.names
        return sheet

    def __contains__(self, name: object) -> bool:
        return self._has(self._spelt(name))

    def _has(self, name: object) -> bool:
        return any(name in sheet.table.positions for sheet in self.sheets)

    def _spelt(self, name: Any) -> Any:
        """An unknown name with its accents composed, as they are in a text file once read."""
        if not isinstance(name, str) or self._has(name):
            return name
        return unicodedata.normalize("NFC", name)

    def find(self, name: str, first: Sequence[Sheet] = ()) -> int | None:
        """A column's id: from the sheets `first`, else the data, else any other sheet."""
        name = self._spelt(name)
        for sheets in (first, self.sheets[:1], self.sheets[1:]):
            holders = [sheet for sheet in sheets if name in sheet.table.positions]
            if len(holders) > 1 and holders[0].first > 0:
                raise DataError(
                    f"{listing(sheet.name for sheet in holders)} each have a column {name!r}. "
                    "Rename one, as with .add_prefix()."
                )
            if holders:
                _refuse_repeats(holders[0], [name])
                return holders[0].first + holders[0].table.positions[name]
        return None

    def holding(self, ids: Ints) -> tuple[Sheet, ...]:
        return tuple(sheet for sheet in self.sheets if sheet.holds(ids).any())

    def column(self, id: int) -> pd.Series:
        """A column over the rows of the data."""
        sheet = next(sheet for sheet in reversed(self.sheets) if sheet.first <= id)
        column = sheet.table.column(id - sheet.first)
        return take(column, sheet.rows) if sheet.first else column

    def refuse_repeats(self, ids: Ints) -> None:
        for sheet in self.sheets:
            if sheet.table.repeated:
                _refuse_repeats(sheet, (self.names[id] for id in ids[sheet.holds(ids)]))

    def refuse_faults(self, ids: Ints) -> None:
        """A column that its file's reader left as text, unless the user has converted it since."""
        for sheet in self.sheets:
            if faults := sheet.table.attrs.get(FAULTS):
                for id in ids[sheet.holds(ids)].tolist():
                    if self.names[id] in faults and is_text(self.column(id)):
                        raise DataError(faults[self.names[id]])


def _refuse_repeats(sheet: Sheet, names: Iterable[str]) -> None:
    if repeats := sheet.table.repeated.intersection(names):
        raise DataError(
            f"Column names are repeated in {sheet.name}: {listing(map(repr, sorted(repeats)))}. "
            "Rename or drop the repeats, as with frame.loc[:, ~frame.columns.duplicated()]."
        )
