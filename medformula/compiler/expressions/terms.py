"""What one side of a statement stands for, once its names are looked up."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from medformula.common.arrays import Ints
from medformula.compiler.expressions.placeholders import LABELS, labels_of, value_of
from medformula.language.syntax import Span

CROSSED = ":"
"""Marks a term that is an exposure times some mediators, which are its last factor."""


@dataclass(frozen=True)
class Factor:
    """A column, or a piece of Python. Two factors are equal if they compute the same thing."""

    code: str
    """Python in which every column and outside name is a placeholder; see `rewrite.py`."""
    label: str = field(compare=False)
    """What its columns are called in results."""
    text: str = field(compare=False)
    """How to write it in a formula."""
    ids: tuple[int, ...] = field(compare=False)
    span: Span = field(compare=False)

    @property
    def is_column(self) -> bool:
        """Whether it is one column as it stands."""
        return self.code == value_of(self.ids[0])

    @property
    def may_learn(self) -> bool:
        """Whether one row's value may depend on the other rows, as that of scale() does."""
        is_labels = self.code.startswith(f"C({LABELS}({labels_of(self.ids[0])})")
        return not (self.is_column or is_labels)


@dataclass(frozen=True, eq=False)
class Term:
    """A product of factors, whose order does not matter."""

    factors: tuple[Factor, ...]
    span: Span
    selected: bool = False
    """Whether a selector or a table brought it, rather than its name."""
    special: str = ""
    """Surv, offset or strata, if the factors are that function's arguments; or `CROSSED`."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and (set(self.factors), self.special) == (
            set(other.factors),
            other.special,
        )

    def __hash__(self) -> int:
        return hash(frozenset(self.factors))

    @property
    def label(self) -> str:
        return self.text if self.special else ":".join(factor.label for factor in self.factors)

    @property
    def text(self) -> str:
        texts = [factor.text for factor in self.factors]
        if self.special == CROSSED:
            return ":".join(texts)
        return f"{self.special}({', '.join(texts)})" if self.special else ":".join(texts)

    @property
    def ids(self) -> set[int]:
        return {id for factor in self.factors for id in factor.ids}


@dataclass(frozen=True, eq=False)
class Selection:
    """Any number of columns, as an array of ids: a block never becomes a list of terms."""

    ids: Ints
    span: Span
    selected: bool = False
    functions: tuple[str, ...] = ()
    """Block functions, the innermost first."""
    call: Span | None = None
    """The text of a function of one named column, such as log(age), which may be a covariate."""


Item = Selection | Term


def column_ids(items: Iterable[Item]) -> Ints:
    """The ids of the plain columns among some items, repeats included."""
    arrays = [item.ids for item in items if isinstance(item, Selection)]
    return np.concatenate(arrays) if arrays else np.empty(0, dtype=np.intp)


def all_ids(items: list[Item]) -> Ints:
    """The ids of every column that some items use in any way."""
    inside = [id for item in items if isinstance(item, Term) for id in item.ids]
    return np.concatenate([column_ids(items), np.array(inside, dtype=np.intp)])


def product(left: list[Term], right: list[Term], span: Span) -> list[Term]:
    pairs = (tuple(dict.fromkeys(a.factors + b.factors)) for a in left for b in right)
    return list(dict.fromkeys(Term(factors, span) for factors in pairs))
