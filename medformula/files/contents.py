"""What every reader gives, whatever the format."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from medformula.common.wording import listing
from medformula.errors import DataError
from medformula.files.lazy_matrix import LazyMatrix
from medformula.files.source import option
from medformula.notes import Note

NamedArrays = list[tuple[str, Any]]
UNREAD = np.array([0.5])
"""Stands for the cells of a column of measurements that stays on disk."""


class Features(NamedTuple):
    """A study's measurements."""

    values: pd.DataFrame | LazyMatrix
    """A row for each of the study's rows, in their order."""
    names: NamedArrays
    """The ways to name its columns, the usual one first."""


@dataclass(frozen=True)
class Contents:
    """A table; or a study, which is a table of subjects that has their `features` too."""

    columns: NamedArrays
    row_names: Any = None
    labels: dict[str, str] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    """Why a column was left as text, and must not be used as it is."""
    notes: tuple[Note, ...] = ()
    id_column: str | None = None
    """The column of ids, where the format says which that is."""
    features: Callable[[str | None], Features] | None = None
    """Reads them, from the assay or layer named if there are several."""
    transposed: "Contents | None" = None
    """The study the other way round, if its subjects may be on either side."""
    on_disk: Callable[[list[str]], LazyMatrix] | None = None
    """If some of a table's columns are `UNREAD`, it gives those with these titles as a matrix."""
    is_wide: bool = False
    """Whether the file shows its features as further columns of the table."""
    has_controls: bool = False
    """Whether to leave out the rows that are not subjects, which the laboratory added."""
    is_coded: bool = False
    """Whether its text is held as categories, only to save time and memory."""
    file: Path = Path()

    @property
    def titles(self) -> list[str]:
        return [title for title, _ in self.columns]

    def column(self, title: str | None, argument: str) -> Any:
        """The one that an option names. A fault in it is an error now."""
        found = [cells for name, cells in self.columns if name == title]
        if len(found) != 1:
            titles = listing(map(repr, self.titles), 12)
            raise DataError(f"{option(argument)} must name one of its columns, which are {titles}.")
        if title in self.faults:
            raise DataError(self.faults[title])
        return found[0]
