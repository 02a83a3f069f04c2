"""Finds subjects that appear on several rows: by an id, or by values that repeat beyond chance."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from medformula.common.arrays import Floats, Ints
from medformula.compiler.data.store import ColumnStore
from medformula.equations import Equations
from medformula.errors import DataError

_WHO = "subject|subj|patient|participant|person|individual|mouse|animal|donor"
_SUBJECT = re.compile(
    rf"[eip._]?id|_mi_id|seqn|usubjid|({_WHO})[_. ]?(id|no|number)?", re.IGNORECASE
)
_EDGE = 50  # columns at either end of a table, where its phenotypes are
_FEW_MEDIATORS = 4  # so few that imputation leaves most subjects' values alone
_SURPRISING = 8  # pairs that chance would give different exposures
_MOST_COMPARED = 200


class Subjects(NamedTuple):
    name: str | None
    """Of the column that identifies them."""
    codes: Ints
    """From 0 up, for each row."""

    @classmethod
    def of(cls, name: str | None, labels: pd.Series | pd.Index | np.ndarray) -> "Subjects":
        """A row without a label is a subject of its own."""
        codes, known = pd.factorize(labels)
        return cls(name, np.where(codes < 0, len(known) + np.cumsum(codes < 0) - 1, codes))

    @property
    def number(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def repeat(self) -> bool:
        return self.number > 1 and are_many(len(self.codes) - self.number, len(self.codes))

    def pairs(self) -> Ints:
        """2 × m: each row, and the next of the same subject."""
        order = np.argsort(self.codes, kind="stable")
        return np.array([order[:-1], order[1:]])[:, np.diff(self.codes[order]) == 0]


def are_many(repeats: int, n_rows: int) -> bool:
    return repeats >= max(3, 0.02 * n_rows)


def beyond_chance(values: Floats, pairs: Ints) -> tuple[float, float]:
    """Cohen's κ of some pairs of rows, and how many of them chance would have made differ."""
    shares = np.bincount(pd.factorize(values)[0]) / len(values)
    expected = pairs.shape[1] * float(1 - shares @ shares)
    return 1 - np.count_nonzero(values[pairs[0]] != values[pairs[1]]) / (expected or 1), expected


def find_subjects(
    data: ColumnStore, used: set[str], mediators: Floats, equations: Equations
) -> Subjects | None:
    """None unless they repeat. `used` names the columns that the model has."""
    for name, labels in labelled(data, _SUBJECT):
        if (named := Subjects.of(name, labels.take(equations.rows))).repeat:
            return named
    if not (tied := _by_values(mediators, equations) or _by_times(equations)):
        return None
    # Any column will do as an id if it follows those repeats, and tells them apart.
    first, second = tied.pairs()
    candidates = (
        Subjects.of(name, labels.take(equations.rows))
        for name, labels in labelled(data, re.compile(".*"))
        if name not in used and (labels.dtype.kind != "f" or (labels.dropna() % 1 == 0).all())
    )
    fitting = [
        each
        for each in candidates
        if np.mean(each.codes[first] == each.codes[second]) > 0.9
        and len(np.unique(each.codes[first])) > 0.9 * len(np.unique(tied.codes[first]))
    ]
    return max(fitting, key=lambda each: each.number, default=tied)


def _by_values(mediators: Floats, equations: Equations) -> Subjects | None:
    """Visits share their mediators, and often their covariates. Copies share their outcome too."""
    ordered = np.sort(mediators[0])
    if (ordered[1:] > ordered[:-1]).all():  # a gap fails this, since it may hide a repeat
        return None
    if tied := _tied(mediators[:_FEW_MEDIATORS], equations):
        return tied
    outcome = equations.outcome.values if equations.outcome.time is None else equations.outcome.time
    columns = np.vstack((mediators[:_MOST_COMPARED], equations.mediator_covariates.T, outcome))
    if not Subjects.of(None, _keys(columns[:-1])).repeat:
        return None
    return _tied(columns[:-1], equations) or _tied(columns, equations)


def _by_times(equations: Equations) -> Subjects | None:
    """Where follow-up is split, a row is entered when the one above it ends."""
    entry, time = equations.outcome.entry, equations.outcome.time
    if entry is None or time is None:
        return None
    goes_on, by_chance = entry[1:] == time[:-1], entry[:-1] == time[1:]
    if goes_on.sum() < 2 * by_chance.sum() + max(20, len(time) / 10):
        return None
    return Subjects(None, np.r_[0, np.cumsum(~goes_on)])


def _tied(columns: Floats, equations: Equations) -> Subjects | None:
    """The rows that are equal in some columns, if that is no accident of a few values."""
    keys = _keys(columns)
    codes = pd.factorize(keys)[0]
    keys[codes == np.bincount(codes).argmax()] = np.nan  # the commonest row may be all zeros
    tied = Subjects.of(None, keys)
    if tied.number < 10 or not tied.repeat:
        return None
    pairs = tied.pairs()
    agreement, expected = beyond_chance(_keys(equations.exposure.T), pairs)
    is_real = agreement > 0.95 and expected > _SURPRISING
    if not is_real and agreement > 0.5:
        each = pairs[0, np.unique(tied.codes[pairs[0]], return_index=True)[1]]
        both = np.vstack((columns[:, each], equations.exposure[each].T))
        levels = (np.diff(np.sort(both, axis=1)) > 0).sum(axis=1) + 1
        is_real = (levels >= max(0.8 * len(each), 6)).sum() >= 2 or (levels > 2).sum() >= 30
    return Subjects(None, codes) if is_real else None


def _keys(columns: Floats) -> Floats:
    """A number for each row, which equal rows share."""
    multipliers = np.sqrt(np.arange(2, len(columns) + 2))[:, None]
    return (np.where(np.isnan(columns), 0.0, columns) * multipliers).sum(axis=0)


def labelled(
    data: ColumnStore, pattern: re.Pattern[str]
) -> Iterator[tuple[str, pd.Series | pd.Index]]:
    """The levels of the index, and the columns, whose names match."""
    for name in () if data.index is None else data.index.names:
        if isinstance(name, str) and pattern.fullmatch(name) and data.index is not None:
            yield name, data.index.get_level_values(name)
    for name in dict.fromkeys(data.names[:_EDGE] + data.names[-_EDGE:]):
        if pattern.fullmatch(name):
            try:
                column = data.column(data.positions[name])
            except DataError:  # no model uses it, or that would have been refused already
                continue
            if column.dtype != object or not any(map(pd.api.types.is_list_like, column)):
                yield name, column
