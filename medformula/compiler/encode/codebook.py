"""The exposure's columns at values that no row need have."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.arguments import is_number
from medformula.common.arrays import Floats, Ints
from medformula.common.wording import as_label, listing, quote
from medformula.compiler.data.variable import Variable
from medformula.compiler.encode.encoding import Encoder
from medformula.compiler.expressions.captured import unpack_scope
from medformula.compiler.expressions.placeholders import value_of
from medformula.compiler.expressions.terms import Term
from medformula.errors import MedformulaError

Point = dict[int, Any]
"""A value for some of the variables, by id."""


@dataclass(frozen=True, eq=False)
class Codebook:
    """What it takes to compute the exposure's terms again."""

    terms: tuple[Term, ...]
    """The exposure's terms, then the covariates that bear on how they are coded."""
    exposure_ids: tuple[int, ...]
    """The variables that make the exposure. The others are its moderators."""
    variables: Mapping[int, Variable]
    rows: Ints
    engine: str
    scope: Mapping[str, Any]
    is_packed: bool = False
    """Whether the scope is still as a pickle holds it. It is opened only when needed."""

    def contrasts(self, given: Mapping[str, Any], exposure: Floats) -> Iterator[tuple[str, Floats]]:
        """Each change of the exposure that is asked for: in words, and in its columns."""
        ids = {variable.name: id for id, variable in self.variables.items()}
        if not given or given.keys() - ids.keys():
            raise MedformulaError(
                f"at() takes values of {listing(map(quote, ids))}, as in at(sex='F') or "
                "at(dose=(20, 30)), not of "
                f"{listing(given.keys() - ids.keys()) if given else 'nothing'}."
            )
        pairs = {ids[n]: v for n, v in given.items() if isinstance(v, list | tuple)}
        fixed = {ids[n]: self._checked(ids[n], v) for n, v in given.items() if ids[n] not in pairs}
        for id, pair in pairs.items():
            if id not in self.exposure_ids or len(pair) != 2 or pair[0] == pair[1]:
                raise MedformulaError(
                    f"{self._name(id)}={pair!r}: give an exposure two different values, and a "
                    "moderator one."
                )
        if not (changing := list(pairs) or [id for id in self.exposure_ids if id not in fixed]):
            raise MedformulaError("An effect needs two values of the exposure: at(dose=(20, 30)).")
        for id in changing:
            moderators = sorted({o for t in self.terms if id in t.ids for o in t.ids} - {id})
            if lacking := [self._name(other) for other in moderators if other not in fixed]:
                raise MedformulaError(
                    f"The effect of {self._name(id)} depends on {listing(lacking)}. Give at() one "
                    "value for each."
                )
            where = listing(f"{self._name(o)} = {as_label(fixed[o])}" for o in moderators)
            for words, change in self._changes(id, pairs.get(id), fixed, exposure):
                yield words + f" at {where}" * bool(moderators), change

    def _changes(
        self, id: int, pair: Any, fixed: Point, exposure: Floats
    ) -> Iterator[tuple[str, Floats]]:
        name = self._name(id)

        def columns(values: Any) -> Floats:
            return self._columns([fixed | {id: value} for value in values], exposure)

        if pair is not None:
            before, after = columns(self._checked(id, value) for value in pair)
            yield f"{name} from {as_label(pair[0])} to {as_label(pair[1])}", after - before
        elif levels := self._levels(id):
            rows = columns(levels)
            # The reference level is the one with zeros in all the exposure's columns.
            base = int(np.argmin(np.abs(rows).max(axis=1) > 1e-9 * np.abs(rows).max()))
            for at in (at for at in range(len(levels)) if at != base):
                words = f"{name} = {as_label(levels[at])} vs {as_label(levels[base])}"
                yield words, rows[at] - rows[base]
        else:
            values = self.variables[id].numbers[self.rows]
            points = values.min() + np.ptp(values) * np.array([0, 0.37, 0.81, 0.99])
            slopes = np.diff(columns(points), axis=0) / np.diff(points)[:, None]
            if not np.allclose(slopes, slopes[0], atol=1e-7 * np.abs(slopes).max()):
                raise MedformulaError(
                    f"The effect of {name} is curved, so give two of its values: {name}=(a, b)."
                )
            yield name, slopes[0]

    def _name(self, id: int) -> str:
        return self.variables[id].name

    def _levels(self, id: int) -> list[Any]:
        """A factor's levels on the rows used; none for an amount."""
        variable = self.variables[id]
        codes = (factor.code for term in self.terms for factor in term.factors)
        if variable.is_number and any(value_of(id) in code for code in codes):
            return []
        return list(variable.labels[self.rows].remove_unused_categories().categories.tolist())

    def _checked(self, id: int, value: Any) -> Any:
        levels = self._levels(id)
        if levels and pd.api.types.is_scalar(value) and not pd.isna(value) and value in levels:
            return levels[levels.index(value)]
        if not levels and is_number(value):
            return float(value)
        wanted = f"one of {listing(map(repr, levels), 12)}" if levels else "a number"
        raise MedformulaError(f"{self._name(id)} must be {wanted}, not {value!r}.")

    def _columns(self, points: list[Point], exposure: Floats) -> Floats:
        """The exposure's columns at some points."""
        n, extended = len(self.rows), {}
        for id, variable in self.variables.items():
            column = variable.column.take(self.rows)
            cells = [*column.tolist(), *(point.get(id, column.iloc[0]) for point in points)]
            dtype = None if variable.is_number else column.dtype
            extended[id] = Variable(variable.name, pd.Series(cells, dtype=dtype))
        scope = unpack_scope(dict(self.scope)) if self.is_packed else self.scope
        encoder = Encoder(extended, np.arange(n + len(points)), self.engine, scope)
        blocks = [item.values for item in encoder.with_engine(self.terms, learn_from=n)]
        matrix = np.hstack(blocks)
        spread = matrix[:n].std(axis=0)
        matrix = (matrix - matrix[:n].mean(axis=0)) / np.where(spread > 0, spread, 1.0)
        # Code such as age - age.mean() shifts with the new rows. Least squares undoes that.
        centred = exposure - exposure.mean(axis=0)
        change, _, rank, _ = np.linalg.lstsq(matrix[:n], centred)
        missed = np.abs(matrix[:n] @ change - centred).max(axis=0)
        if (missed > 1e-7 * np.abs(centred).max(axis=0)).any():
            raise MedformulaError(
                "The exposure's terms depend on which rows there are, so they have no value at a "
                "new point. Give cut points and knots as numbers."
            )
        if rank < len(change) and np.linalg.matrix_rank(matrix) > rank:
            raise MedformulaError("No row has these values together, so they have no estimate.")
        return matrix[n:] @ change + exposure.mean(axis=0)
