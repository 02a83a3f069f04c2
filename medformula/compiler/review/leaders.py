"""Remembers the leading mediators of each(), to know a later model that is made of them.

The data alone often cannot show that a few strong mediators were picked.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from medformula.common.arrays import Floats, Ints
from medformula.equations import Equations

_MARKED = 200  # rows
_FEWEST_KEPT = 1000  # names
_MOSTLY = 0.8
_BY_CHANCE = 0.01


class Subjects(NamedTuple):
    """The rows with the highest outcomes, which no other cohort would match."""

    rows: Ints
    values: Floats

    @classmethod
    def of(cls, equations: Equations) -> "Subjects":
        marked = np.argsort(-equations.outcome.values, kind="stable")[:_MARKED]
        return cls(equations.rows[marked], equations.outcome.values[marked])

    def are_in(self, equations: Equations) -> bool:
        _, ours, theirs = np.intersect1d(self.rows, equations.rows, return_indices=True)
        are_equal = np.array_equal(self.values[ours], equations.outcome.values[theirs])
        return are_equal and 4 * len(ours) >= len(self.rows)


class _Ranking(NamedTuple):
    subjects: Subjects
    leaders: Sequence[str]
    n_found: int
    n_tested: int


_rankings: deque[_Ranking] = deque(maxlen=500)


def remember(subjects: Subjects, ranked: Sequence[str], n_found: int) -> None:
    leaders = ranked[: max(n_found, _FEWEST_KEPT)]
    _rankings.append(_Ranking(subjects, leaders, n_found, len(ranked)))


def are_leaders(names: pd.Index, equations: Equations) -> bool:
    """Whether they are among the first of some ranking in these subjects, beyond chance."""
    for each in list(_rankings) if len(names) > 1 else ():
        first = each.leaders[: max(each.n_found, min(2 * len(names), each.n_tested // 2))]
        if (
            len(names) <= len(first)
            and len(names) < each.n_tested
            and (len(first) / each.n_tested) ** len(names) < _BY_CHANCE
            and names.isin(first).mean() >= _MOSTLY
            and each.subjects.are_in(equations)
        ):
            return True
    return False
