"""What the compiler hands on: arrays over the rows used, their labels, and notes."""

from dataclasses import dataclass

import pandas as pd

from medformula.common.arrays import Ints
from medformula.compiler.data.variable import Variable
from medformula.compiler.encode.codebook import Codebook
from medformula.compiler.roles import Roles
from medformula.equations import Equations
from medformula.mediators import MediatorSource
from medformula.notes import Note


@dataclass(frozen=True)
class Design:
    """A model ready to be fitted. Nothing in it can change."""

    equations: Equations
    mediators: MediatorSource
    """Finite values. Any views of memory have been worked out."""
    mediator_names: pd.Index
    mediator_blocks: Ints
    """For each mediator, the position of its block in `roles.blocks`."""
    roles: Roles
    rows_given: int
    rows_lost: tuple[tuple[str, int], ...]
    """(reason, count) in the order applied; the counts and n add up to `rows_given`."""
    notes: tuple[Note, ...]
    index: pd.Index | None = None
    """The labels of all the rows of the data, if it has any."""
    codebook: Codebook | None = None
    """None in what an old release stored."""
    covariates: tuple[Variable, ...] = ()
    """The columns that the covariates are made of, on the rows used."""

    def row_labels(self) -> pd.Index:
        """The data's index, on the rows used."""
        rows = self.equations.rows
        return pd.Index(rows) if self.index is None else self.index.take(rows)
