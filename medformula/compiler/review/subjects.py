"""Finds subjects that appear on several rows. Nothing here depends on the order of the rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from medformula.common.arrays import Floats, Ints, merge_close
from medformula.compiler.data.store import ColumnStore
from medformula.equations import Equations
from medformula.errors import DataError
from medformula.mediators import MediatorSource

SLIPS = 0.02
"""The share of subjects or events that may break a pattern, as recording errors would."""
_WHO = "subject|subj|patient|participant|person|individual|mouse|animal|donor"
_ID = rf"[eip._]?id|_mi_id|seqn|usubjid|(?:{_WHO})[_. ]?(?:id|no|number)?"
_ROUNDING = 1e-8  # of a column's range
_FEW_MEDIATORS = 4  # so few that imputation leaves most subjects' values alone
_SURPRISING = 8  # pairs that chance would give different exposures
_MOST_COMPARED = 200


@dataclass(frozen=True, eq=False)
class Subjects:
    name: str | None
    """Of the column that identifies them."""
    codes: Ints
    """From 0 up, for each row."""

    @classmethod
    def of(cls, name: str | None, labels: pd.Series | pd.Index | np.ndarray) -> "Subjects":
        """A row without a label is a subject of its own."""
        codes, known = pd.factorize(labels)
        return cls(name, np.where(codes < 0, len(known) + np.cumsum(codes < 0) - 1, codes))

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.codes)

    @property
    def counts(self) -> tuple[str | None, int, int]:
        """As the notes take them."""
        return self.name, len(self.sizes), len(self.codes)

    @property
    def repeat(self) -> bool:
        number, n = len(self.sizes), len(self.codes)
        return number > 1 and are_many(n - number, n)

    def share_alike(self, values: Floats) -> float:
        """The chance that a subject's next row, in any order, has the same value."""
        levels = pd.factorize(values)[0]
        cells, sizes = np.unique(self.codes * (levels.max() + 1) + levels, return_counts=True)
        alike = sizes * (sizes - 1) / self.sizes[cells // (levels.max() + 1)]
        return float(alike.sum() / max(len(values) - len(self.sizes), 1))

    def agreement(self, values: Floats) -> tuple[float, float]:
        """Cohen's κ within subjects, and how many pairs of rows chance would have made differ."""
        shares = np.bincount(pd.factorize(values)[0]) / len(values)
        chance = float(1 - shares @ shares)
        pairs = len(values) - len(self.sizes)
        return 1 - (1 - self.share_alike(values)) / (chance or 1), pairs * chance

    def vary(self, columns: Floats) -> bool:
        """Whether any of some columns, given as rows, changes within more than a few subjects."""
        ordered, starts = columns[:, self.codes.argsort()], self.sizes.cumsum() - self.sizes
        high, low = (each.reduceat(ordered, starts, axis=1) for each in (np.fmax, np.fmin))
        widths = np.fmax.reduce(high, axis=1) - np.fmin.reduce(low, axis=1)
        changing = (high - low > _ROUNDING * widths[:, None]).any(axis=0)
        return bool(changing.sum() > SLIPS * (self.sizes > 1).sum())


def are_many(repeats: int, n_rows: int) -> bool:
    return repeats >= max(3, 0.02 * n_rows)


def row_keys(columns: Floats) -> Floats:
    """A number for each row, which rows share if they are equal up to rounding."""
    columns = np.nan_to_num(np.asarray(columns, np.float64))
    widths = np.ptp(columns, axis=1, keepdims=True)
    scaled = (columns - columns.min(axis=1, keepdims=True)) / np.where(widths > 0, widths, 1)
    multipliers = np.sqrt(np.arange(2, len(columns) + 2))[:, None]
    return merge_close((scaled * multipliers).sum(axis=0), _ROUNDING / 10)


def subjects_by_values(source: MediatorSource, equations: Equations) -> Subjects | None:
    """Visits share their mediators, and often their covariates. Copies share their outcome too."""
    n, p = source.shape
    if not are_many(n - len(np.unique(row_keys(source.take(np.arange(1))))), n):
        return None
    mediators = source.take(np.arange(min(p, _MOST_COMPARED)))
    if tied := _tied(mediators[:_FEW_MEDIATORS], equations):
        return tied
    outcome = equations.outcome.values if equations.outcome.time is None else equations.outcome.time
    columns = np.vstack((mediators, equations.mediator_covariates.T, outcome))
    if not Subjects.of(None, row_keys(columns[:-1])).repeat:
        return None
    return _tied(columns[:-1], equations) or _tied(columns, equations)


def _tied(columns: Floats, equations: Equations) -> Subjects | None:
    """The rows that are equal in some columns, if that is no accident of a few values."""
    codes = np.unique(row_keys(columns), return_inverse=True)[1]
    is_commonest = codes == np.bincount(codes).argmax()  # that row may be all zeros
    tied = Subjects.of(None, np.where(is_commonest, np.nan, codes))
    if len(tied.sizes) < 10 or not tied.repeat:
        return None
    agreement, expected = tied.agreement(row_keys(equations.exposure.T))
    is_real = agreement > 0.95 and expected > _SURPRISING
    if not is_real and agreement > 0.5:
        both = np.vstack((columns, equations.exposure.T))[:, tied.sizes[tied.codes] > 1]
        levels = (np.diff(np.sort(both, axis=1)) > 0).sum(axis=1) + 1
        needed = max(0.8 * (tied.sizes > 1).sum(), 6)
        is_real = (levels >= needed).sum() >= 2 or (levels > 2).sum() >= 30
    return Subjects(None, codes) if is_real else None


def subjects_by_name(data: ColumnStore, rows: Ints) -> Subjects | None:
    """Those of a column that is named like an id. No model uses it, so it may change no number."""
    named = (Subjects.of(name, cells.take(rows)) for name, cells in labelled(data, _ID))
    return next((each for each in named if each.repeat), None)


def labelled(data: ColumnStore, pattern: str) -> Iterator[tuple[str, pd.Series | pd.Index]]:
    """The levels of the index, and the columns, whose names match."""
    matches = re.compile(pattern, re.IGNORECASE).fullmatch
    for name in () if data.index is None else data.index.names:
        if isinstance(name, str) and matches(name) and data.index is not None:
            yield name, data.index.get_level_values(name)
    for name in filter(matches, data.names):
        try:
            column = data.column(data.positions[name])
        except DataError:  # no model uses it, or that would have been refused already
            continue
        if column.dtype != object or not any(map(pd.api.types.is_list_like, column)):
            yield name, column
