"""Turns terms into columns of numbers, on rows that have no gaps."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.arrays import Floats, Ints
from medformula.common.wording import count, listing
from medformula.compiler import engines
from medformula.compiler.data.cells import is_temporal, is_text, to_labels
from medformula.compiler.data.variable import Variable, Wider
from medformula.compiler.expressions.placeholders import (
    CHECKED,
    LABELS,
    labels_of,
    namespace,
    outside,
    value_of,
)
from medformula.compiler.expressions.terms import Factor, Term
from medformula.compiler.review.levels import doubtful_levels, mistaken_labels
from medformula.errors import DataError, MedformulaError, TooFewRowsError
from medformula.mediators.functions import zeros_lie_apart
from medformula.notes import Note
from medformula.notes import data as say

_SURELY_QUICK = 300
_MOST_WORK = 10**11


@dataclass(frozen=True, eq=False)
class Encoded:
    """One term's columns."""

    term: Term
    names: list[str]
    values: Floats
    labels: pd.Categorical | None = None
    """Each row's level, if the term is one categorical factor."""


class Encoder:
    """Encodes terms on one choice of rows, and collects notes."""

    def __init__(
        self,
        variables: Mapping[int, Variable],
        rows: Ints,
        engine: str,
        scope: Mapping[str, Any],
        wider: Wider | None = None,
    ) -> None:
        self.variables = variables
        self.rows = rows
        self.engine = engine
        self.scope = scope
        self.wider = wider
        self.notes: list[Note] = []

    def learning(self, factors: Sequence[Factor]) -> tuple["Encoder", Ints | slice]:
        """An encoder on the rows that these factors learn from, and this one's rows among them."""
        ids = {id for factor in factors for id in factor.ids}
        may_learn = any(factor.may_learn for factor in factors)
        if not (self.wider and may_learn and ids <= self.wider.variables.keys()):
            return self, slice(None)
        variables, own = self.wider.shared_by(ids, self.rows)
        rows = np.arange(len(variables[min(ids)].column))
        return Encoder(variables, rows, self.engine, self.scope), own

    def encode(self, terms: Sequence[Term]) -> list[Encoded]:
        # A main effect is always coded against the intercept, whatever else is in the model, and
        # changes only the coding of interactions that hold it. So plain ones need no engine.
        crossed = {factor for term in terms if term.factors[1:] for factor in term.factors}
        done = {term: self._plain(term) for term in terms if crossed.isdisjoint(term.factors)}
        if self.wider:  # one term's gaps must not change the rows that another learns from
            done = {term: each or self.with_engine([term])[0] for term, each in done.items()}
        if rest := [term for term in terms if done.get(term) is None]:
            done.update(zip(rest, self.with_engine(rest), strict=True))
        return [encoded for term in terms if (encoded := done[term])]

    def cells(self, factor: Factor) -> np.ndarray:
        """One factor's own values, numbers or labels, with no columns made of them."""
        variable = self.variables[factor.ids[0]]
        if factor.code in (value_of(factor.ids[0]), f"C({LABELS}({labels_of(factor.ids[0])}))"):
            return self._reviewed(factor, np.asarray(variable.column)[self.rows])
        cells: list[Any] = []

        def keep(values: Any) -> Floats:
            cells.append(np.asarray(values))
            return np.zeros(len(self.rows))

        kept = replace(factor, code=f"{outside('_keep')}({factor.code})")
        scope = {**self.scope, "_keep": keep}
        Encoder(self.variables, self.rows, self.engine, scope).with_engine(
            [Term((kept,), kept.span)]
        )
        if cells[-1].shape != self.rows.shape or pd.isna(cells[-1]).any():
            raise self._not_finite(factor, pd.isna(cells[-1]).ravel())
        return self._reviewed(factor, cells[-1])

    def _reviewed(self, factor: Factor, values: Any) -> Any:
        """A factor's values, once any labels that they were computed from have been checked."""
        for variable in (self.variables[id] for id in factor.ids):
            if is_text(variable.column) and len(values) == len(self.rows):
                labels = variable.labels[self.rows]
                self.notes += mistaken_labels(variable.name, labels, values, factor.text)
        return values

    def _plain(self, term: Term) -> Encoded | None:
        factor = term.factors[0]
        id = factor.ids[0]
        variable = self.variables[id]
        if factor.is_column and variable.is_number:
            return Encoded(term, [factor.label], variable.numbers[self.rows, None])
        if factor.code not in (value_of(id), f"C({LABELS}({labels_of(id)}))"):
            return None
        labels = self._used(variable.labels[self.rows], factor.label)
        names = [f"{factor.label}[T.{level}]" for level in labels.categories[1:]]
        values = labels.codes[:, None] == np.arange(1, len(names) + 1)
        return Encoded(term, names, values.astype(np.float64), labels)

    def _used(self, labels: pd.Categorical, name: str) -> pd.Categorical:
        sizes = np.bincount(labels.codes + 1, minlength=len(labels.categories) + 1)[1:]
        _check_width(name, int(np.count_nonzero(sizes)), len(labels))
        self.notes += doubtful_levels(name, labels, sizes)
        unused = sizes == 0
        if not unused.any():
            return labels
        levels = tuple(map(repr, labels.categories[unused].tolist()))
        self.notes.append(say.unused_levels(name, levels))
        return labels.remove_unused_categories()

    def with_engine(self, terms: Sequence[Term], learn_from: int | None = None) -> list[Encoded]:
        """With `learn_from`, knots, centres and the like come from so many first rows alone."""
        factors = list(dict.fromkeys(factor for term in terms for factor in term.factors))
        codes = {
            factor: f"{CHECKED}({at}, {factor.code.replace(f'{LABELS}(', f'{LABELS}({at}, ')})"
            for at, factor in enumerate(factors)
        }
        labels: dict[Factor, pd.Categorical] = {}
        failures: list[MedformulaError] = []
        learner, own = self.learning(factors)
        n = len(learner.rows)

        def as_labels(at: int, values: Any) -> pd.Series:
            factor = factors[at]
            try:
                labels[factor] = self._used(to_labels(values), factor.label)
            except DataError as error:
                failures.append(error)
                raise
            if len(labels[factor]) not in (learn_from, n) or (labels[factor].codes < 0).any():
                failures.append(learner._not_finite(factor, labels[factor].codes < 0))
            return pd.Series(labels[factor])

        def checked(at: int, values: Any) -> Any:
            """Let both engines take the same things as categorical: text and truth values."""
            is_vector = type(values) in (pd.Series, pd.Categorical, np.ndarray) and values.ndim == 1
            if is_vector and not factors[at].is_column:
                self._reviewed(factors[at], values)
            if is_vector and values.dtype.kind in "fiu":
                return np.asarray(values, dtype=np.float64)
            if is_vector and values.dtype.kind in "mMc":
                problem = f"{factors[at].label} must give real numbers or labels."
                failures.append(DataError(problem + self._in_days(factors[at])))
            return as_labels(at, values) if is_vector else values

        engine = engines.load(self.engine)
        names = namespace(self.scope, engine.OFFERED) | {LABELS: as_labels, CHECKED: checked}
        try:
            with np.errstate(all="ignore"):  # what is not finite is reported below, by name
                wanted = [[codes[factor] for factor in term.factors] for term in terms]
                built = engine.build(wanted, learner._frame(factors), names, learn_from)
        except Exception as error:
            raise (failures[0] if failures else self._blame(terms, error)) from error
        if failures:
            raise failures[0]
        shown = {code: factor.label for factor, code in codes.items()}
        pattern = re.compile("|".join(map(re.escape, shown)))
        encoded = []
        for term, (columns, values) in zip(terms, built, strict=True):
            wrong = ~np.isfinite(values).all(axis=1)
            if len(values) != n:
                raise learner._not_finite(term, wrong)
            if wrong[own].any():
                raise self._not_finite(term, wrong[own])
            columns = [pattern.sub(lambda found: shown[found[0]], name) for name in columns]
            levels = None if term.factors[1:] else labels.get(term.factors[0])
            levels = None if levels is None else levels[own]
            encoded.append(Encoded(term, columns, values[own], levels))
        return encoded

    def _frame(self, factors: list[Factor]) -> pd.DataFrame:
        """Only the columns needed, on a fresh index."""
        columns = {}
        for id in {id for factor in factors for id in factor.ids}:
            variable = self.variables[id]
            column = variable.column.take(self.rows).reset_index(drop=True)
            columns[labels_of(id)] = column
            columns[value_of(id)] = column.astype(np.float64) if variable.is_number else column
        return pd.DataFrame(columns)

    def _not_finite(self, source: Term | Factor, wrong: Any) -> DataError:
        if len(wrong) != len(self.rows):
            return DataError(f"{source.label} must give one value for each row used.")
        row = self.rows[int(np.argmax(wrong))]
        used = [self.variables[id] for id in source.ids]
        where = listing(f"{variable.name!r} is {variable.column.iloc[row]}" for variable in used)
        remedy = "Change the function (log1p allows zeros)"
        if any(each.is_number and zeros_lie_apart(each.numbers) for each in used):
            remedy = "If a zero means 'not detected', replace it with half the least other value"
        return DataError(
            f"{source.label} is infinite or undefined on {count(int(wrong.sum()), 'row')}, as "
            f"where {where}. {remedy}, or leave those rows out with subset=."
        )

    def _blame(self, terms: Sequence[Term], error: Exception) -> MedformulaError:
        """An engine's error in the user's words, under the factor that fails on its own."""
        factors = list(dict.fromkeys(factor for term in terms for factor in term.factors))
        for factor in factors if len(factors) > 1 else ():
            try:
                self.with_engine([Term((factor,), factor.span)])
            except MedformulaError as single:
                return single
        cause = error.__cause__ or error
        reason = str(getattr(cause, "message", cause)).partition("\n")[0].rstrip(". ")
        for id, variable in self.variables.items():
            reason = reason.replace(value_of(id), variable.name)
            reason = reason.replace(labels_of(id), variable.name)
        reason = re.sub(rf"_mf_outside_|(?:{CHECKED}|{LABELS})(?=\()", "", reason)
        reason = re.sub(r"\(\d+, ", "(", reason) if CHECKED in str(cause) else reason
        held = [
            f"{variable.name} has the levels "
            + listing(map(repr, variable.labels[self.rows].unique().tolist()), 8)
            for variable in (self.variables[id] for id in factors[0].ids)
            if is_text(variable.column) or LABELS in factors[0].code
        ]
        return factors[0].span.error(
            f"{self.engine} cannot compute {factors[0].label} ({type(cause).__name__}: {reason}). "
            + (f"On the rows used, {listing(held)}. " if held else "")
            + "Check its arguments, or add it to the data as a column."
            + self._in_days(factors[0])
        )

    def has_times(self, factor: Factor) -> bool:
        """Whether a factor uses any column of dates or durations."""
        return any(is_temporal(self.variables[id].column) for id in factor.ids)

    def _in_days(self, factor: Factor) -> str:
        return " For a length of time in days, write (end - start).dt.days." * self.has_times(
            factor
        )


def _check_width(name: str, n_levels: int, n_rows: int) -> None:
    """Refuse an id as a factor before its columns are made, which could take hours."""
    if n_levels > _SURELY_QUICK and n_levels >= n_rows - 2:
        raise TooFewRowsError(
            f"Too few rows: {n_rows:,} can be used, and this model needs at least "
            f"{n_levels + 3:,} ({name} alone takes {n_levels - 1:,} columns). Use more subjects or "
            "fewer covariates."
        )
    if n_rows * n_levels**2 > _MOST_WORK:
        raise DataError(
            f"{name} has {n_levels:,} levels, too many for a factor on {n_rows:,} rows. If it is "
            "an id, remove it from the equations and pass it as cluster=."
        )
