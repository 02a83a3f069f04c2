"""One column of the model that is not a mediator."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import pandas as pd

from medformula.common.arguments import is_many
from medformula.common.arrays import Floats, Ints
from medformula.compiler.data.cells import standard, to_labels


@dataclass(frozen=True, eq=False)
class Variable:
    """A column over the usable rows, in a standard type."""

    name: str
    column: pd.Series
    on_all_rows: pd.Series | None = None
    """The known values of every row of the data, if some rows are not usable."""

    @cached_property
    def whole(self) -> "Variable":
        """What the column means is read from this, so that no choice of rows changes it."""
        if (column := self.on_all_rows) is None:
            return self
        if column.dtype == object:
            column = column[[not is_many(cell) for cell in column]]
        return Variable(self.name, standard(column))

    @cached_property
    def is_number(self) -> bool:
        return self.column.dtype.kind in "fi"

    @cached_property
    def numbers(self) -> Floats:
        return np.asarray(self.column, dtype=np.float64)

    @cached_property
    def labels(self) -> pd.Categorical:
        return to_labels(self.column)

    @property
    def ordinals(self) -> Floats:
        """Its numbers, or the positions of its labels."""
        return self.numbers if self.is_number else self.labels.codes.astype(np.float64)

    @property
    def is_ordered(self) -> bool:
        return bool(getattr(self.column.dtype, "ordered", False))


@dataclass(frozen=True, eq=False)
class Wider:
    """More rows than a model uses, from which scales, knots and the like are learnt."""

    variables: Mapping[int, Variable]
    rows: Mapping[int, Ints]
    """For each variable, the rows of the data on which it is known."""
    usable: Ints
    """The model's own usable rows."""

    def shared_by(self, ids: Collection[int], rows: Ints) -> tuple[dict[int, Variable], Ints]:
        """Some variables where all of them are known, and the places there of some usable rows."""
        known = reduce(np.intersect1d, (self.rows[id] for id in ids))
        variables = {}
        for id in ids:
            column = self.variables[id].column.take(self.rows[id].searchsorted(known))
            variables[id] = Variable(self.variables[id].name, column)
        return variables, known.searchsorted(self.usable[rows])
