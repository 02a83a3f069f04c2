"""The one rule for where a table has its subjects' ids.

A column that is stated wins. Otherwise ids are looked for in the row names, the first column and
the headers, and never among measurements. Where two readings fit, the file is refused.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from medformula.common.identifiers import renamed_by_r
from medformula.common.wording import listing
from medformula.errors import DataError
from medformula.files.contents import Contents
from medformula.files.frames import as_ids, coded_ids, counts_rows, has_fractions
from medformula.files.source import option
from medformula.notes import Note
from medformula.notes import files as say

ROW_NAMES = "row_name"
"""What an option calls them."""
_NAMES_IDS = re.compile(
    r"(?i:(.*[_ .]|[efipsu]?)id|(sample|subject|patient|participant|person|study|barcode)"
    r"[_ .]?(id|name|no|number|code)?)|.*[a-z]I[dD]"
)
_MOST_COLUMNS = 50  # that are searched for ids


class Match(NamedTuple):
    """Counts of distinct values."""

    subjects: int
    labels: int
    shared: int

    @property
    def overlap(self) -> float:
        return self.shared / max(self.subjects + self.labels - self.shared, 1)

    def beats(self, other: "Match") -> bool:
        """Whether these labels are just the subjects and the others lack some; or they are few."""
        is_exact = self.shared == self.subjects == self.labels > other.shared
        return is_exact or 2 * other.shared < min(self.shared, other.labels)


def side_of_subjects(down: Match, across: Match, is_stated: bool) -> str | None:
    """'rows' or 'columns'; None if both fit, as where numbers name subjects and features alike."""
    if not across.shared or down.beats(across) or (is_stated and down.overlap >= across.overlap):
        return "rows"
    if not down.shared:
        return "columns"
    is_overruled = not is_stated or 2 * down.shared < across.shared
    return "columns" if across.beats(down) and is_overruled else None


class Subjects:
    """The ids of the data."""

    def __init__(self, ids: Iterable[Any]) -> None:
        self.name = getattr(ids, "name", None)
        self.ids = as_ids(pd.Series(list(ids), dtype=object)).tolist()
        self.known = {*self.ids, *renamed_by_r(self.ids)} - {""}
        self._count = len(set(self.ids))

    def match(self, labels: Iterable[str]) -> Match:
        distinct = set(labels)
        return Match(self._count, len(distinct), min(len(distinct & self.known), self._count))


def ids_in_words(column: str | None) -> str:
    """Where a table has its ids: in that column, or in its row names."""
    return "row names" if column is None else f"column {column!r}"


@dataclass(frozen=True, eq=False)
class Ids:
    """A column that may hold the subjects."""

    title: str
    place: int | None
    """Among the table's columns; None for its row names."""
    codes: Any
    """Each row's place among the `distinct` ids."""
    distinct: Any
    match: Match
    is_stated: bool = False

    @cached_property
    def labels(self) -> Any:
        return self.distinct[self.codes]

    @property
    def in_words(self) -> str:
        return ids_in_words(None if self.place is None else self.title)

    @property
    def only_counts_rows(self) -> bool:
        return self.place is None and not self.is_stated and counts_rows(self.labels)


def id_candidates(table: Contents, subjects: Subjects, stated: str | None) -> list[Ids]:
    """The readings that fit, the best first: none, one, or rivals that pair the rows otherwise."""
    for title in (subjects.name, "id") if stated is None else (stated,):
        found = _called(title, table, subjects)
        if found and (found[0].match.shared or title == stated):
            return found
    usual = _row_names(table, subjects)
    if table.id_column is not None:
        own = _at(table, table.titles.index(table.id_column), subjects)
        if own.match.shared or not subjects.ids:
            return [own]
    others = [own for own in _holders(table, subjects) if _may_be_ids(own)]
    most = max((own.match.shared for own in [*usual, *others]), default=0)
    fitting = [own for own in [*usual, *others] if 2 * own.match.shared > most or not subjects.ids]
    fitting = [own for own in fitting if not own.only_counts_rows] or fitting
    fitting.sort(key=lambda own: -own.match.shared)
    return fitting[:1] + [own for own in fitting if (own.labels != fitting[0].labels).any()]


def settled(candidates: list[Ids], table: Contents, subjects: Subjects) -> Ids:
    """The one reading, or an error that names the option."""
    if len(candidates) > 1:
        first, second = candidates[:2]
        raise DataError(
            f"both its {first.in_words} and its {second.in_words} hold the subjects' ids, on "
            f"different rows. Give {option('id', first.title)} or {option('id', second.title)}."
        )
    if not candidates or (subjects.ids and not candidates[0].match.shared):
        raise DataError(_no_subjects(table, subjects, candidates))
    (own,) = candidates
    if own.place and not own.is_stated and own.title != table.id_column:
        raise DataError(_no_subjects(table, subjects, []))
    if own.only_counts_rows and subjects.ids and not could_be_ids(own.labels, subjects.ids):
        raise DataError(
            f"its row names only count its rows, from {own.labels[0]} to {own.labels[-1]}, and are "
            f"not just the subjects' ids ({listing(subjects.ids, 3)}). Save it with a column of "
            f"ids. If the row names are the ids, give {option('id', ROW_NAMES)}."
        )
    return own


def could_be_ids(row_numbers: Any, others: Iterable[str]) -> bool:
    """Numbers that are too few were made after filtering, and those from 0 are off by one."""
    ids = set(others)
    return ids <= set(row_numbers) and (row_numbers[0] == "1" or "0" in ids)


def doubts(own: Ids, table: Contents, subjects: Subjects) -> tuple[Note, ...]:
    """Row numbers are safe only where pairing by position, or by any column, gives the same."""
    if not own.only_counts_rows or not subjects.ids:
        return ()
    rivals = [
        other.title
        for other in _holders(table, subjects)
        if other.match.shared == own.match.shared and (other.labels != own.labels).any()
    ]
    if not rivals and own.labels.tolist() == subjects.ids:
        return ()
    return (say.ids_are_row_numbers(table.file.name, rivals[0] if rivals else None),)


def _no_subjects(table: Contents, subjects: Subjects, tried: list[Ids]) -> str:
    rows = _row_names(table, subjects)
    holders = [own for own in rows if not own.only_counts_rows] + _holders(table, subjects)
    likely = [o for o in holders if 2 * o.match.shared > min(o.match.subjects, len(o.labels))]
    if likely:
        best = max(likely, key=lambda own: (own.place is None or _may_be_ids(own), not own.place))
        where = f"are not in its {tried[0].in_words}, but " if tried else ""
        return (
            f"the subjects' ids {where}may be in its {best.in_words}. If those are ids, give "
            f"{option('id', best.title)}. If not, save the file with a column of ids."
        )
    own = (tried or rows or [_at(table, 0, subjects)])[0]
    headers = "" if table.features else f"among its headers ({listing(table.titles, 3)}) or "
    return (
        f"none of the subjects ({listing(subjects.ids, 3)}) is {headers}in its {own.in_words} "
        f"({listing(own.labels[:3], 3, len(own.labels))}). {remedy_for_ids(table, subjects)}"
    )


def remedy_for_ids(table: Contents, subjects: Subjects) -> str:
    some = subjects.ids[:20]
    starts = Counter(t.removesuffix(id) for id in some for t in table.titles if t.endswith(id))
    start, times = max(starts.items(), key=lambda item: item[1], default=("", 0))
    if start and times > 1 and not table.features:
        return f"If the headers end with the ids, give {option('prefix', start.strip())}."
    return "Give both files the same ids."


def _called(title: Any, table: Contents, subjects: Subjects) -> list[Ids]:
    if table.titles.count(title) > 1:
        raise DataError(f"it has several columns called {title!r}. Rename all but one.")
    if title in table.titles:
        return [_at(table, table.titles.index(title), subjects, is_stated=True)]
    return _row_names(table, subjects, is_stated=True) if title == ROW_NAMES else []


def _row_names(table: Contents, subjects: Subjects, is_stated: bool = False) -> list[Ids]:
    if table.row_names is None:
        return []
    codes, distinct = coded_ids(table.row_names)
    return [Ids(ROW_NAMES, None, codes, distinct, subjects.match(distinct), is_stated)]


def _at(table: Contents, place: int, subjects: Subjects, is_stated: bool = False) -> Ids:
    title, cells = table.columns[place]
    codes, distinct = coded_ids(cells)
    return Ids(title, place, codes, distinct, subjects.match(distinct), is_stated)


def _holders(table: Contents, subjects: Subjects) -> list[Ids]:
    """The columns in which there are subjects' ids, or numbers like them."""
    places = [
        at
        for at, (_, cells) in enumerate(table.columns[:_MOST_COLUMNS])
        if not has_fractions(cells[:100])
    ]
    return [own for at in places if (own := _at(table, at, subjects)).match.shared]


def _may_be_ids(own: Ids) -> bool:
    """Numbers need a header that says so, unless no count, rank or run order could be like them."""
    numbers = pd.to_numeric(own.distinct, errors="coerce")
    if _NAMES_IDS.fullmatch(own.title) or pd.isna(numbers).mean() > 0.5:
        return True
    is_distinct = own.match.labels == len(own.labels)
    return is_distinct and own.match.overlap > 0.5 and numbers.min() > len(own.labels)


def names_ids(title: str) -> bool:
    """Whether a column's title says that it holds the subjects' ids, and not the features'."""
    is_of_features = re.search("(?i)probe|gene|feature|ilmn|target|protein|cpg", title)
    return bool(_NAMES_IDS.fullmatch(title)) and not is_of_features
