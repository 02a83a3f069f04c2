"""The rows that are usable before the mediators are looked at, and the variables on them."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from medformula.common.arrays import Floats, Ints, Mask
from medformula.common.wording import as_label, listing, quote
from medformula.compiler.data.cells import (
    is_missing,
    is_temporal,
    is_text,
    parse_numbers,
    standard,
    to_numbers,
)
from medformula.compiler.data.column_index import Catalog, Sheet
from medformula.compiler.data.variable import Variable
from medformula.compiler.expressions.placeholders import value_of
from medformula.compiler.inputs import Source
from medformula.compiler.resolve.sides import Terms
from medformula.compiler.sample.weights import unusable_weights
from medformula.errors import DataError
from medformula.files.text.columns import formatted_number
from medformula.notes import Note, designs, further
from medformula.notes import data as say
from medformula.notes.data import worst
from medformula.storage.format_5 import UNCHECKED

INCOMPLETE = "with missing values"
_MOST_NUMERIC_LEVELS = 10
_FEWEST_LOST, _NEARLY_ALL = 10, 0.8
_DIFFERENCE = re.compile(r"\w+ - \w+")


@dataclass(frozen=True, eq=False)
class Usable:
    rows: Ints
    """Positions in the data."""
    variables: dict[int, Variable]
    lost: tuple[tuple[str, int], ...]
    """Rows left out before missing values were looked for."""
    n_missing: int
    gaps: tuple[tuple[str, int], ...]
    """(column, number of gaps) for the variables that have any."""
    notes: tuple[Note, ...]
    weights: Floats | None


def usable_rows(
    source: Source,
    catalog: Catalog,
    terms: Terms,
    sheets: tuple[Sheet, ...],
    subset: Mask | None,
    weights: Floats | None,
    lack_mediators: Callable[[Ints], Mask],
) -> Usable:
    keep = np.ones(catalog.data.n_rows, dtype=bool) if subset is None else subset.copy()
    lost, notes = [("outside the subset", int((~keep).sum()))], []
    if subset is not None:
        condition = source.subset if isinstance(source.subset, str) else None
        notes.append(say.subset(condition, int(keep.sum()), len(keep)))
    for sheet in sheets:
        lost.append((f"not in {sheet.name}", int((keep & (sheet.rows < 0)).sum())))
        keep &= sheet.rows >= 0
        notes += sheet.notes
    if weights is not None and (idle := int((keep & (weights == 0)).sum())):
        lost.append(("with a weight of zero", idle))
        notes.append(further.zero_weights(idle))
        keep &= weights != 0

    columns = {id: catalog.column(id) for id in terms.ids}
    gaps = {id: is_missing(column) & keep for id, column in columns.items()}
    for clock in (clocks := terms.outcome.factors[:-1]):
        if _DIFFERENCE.fullmatch(clock.code) or (clocks[1:] and clock.is_column):
            columns |= {id: _as_dates(columns[id]) for id in clock.ids}
    for id in (id for id in terms.outcome.ids if is_text(columns[id])):
        numbers, wrong = parse_numbers(columns[id])
        gaps[id] = np.isnan(numbers) & ~wrong & keep
    incomplete = np.logical_or.reduce(list(gaps.values()))
    counts = tuple((catalog.names[id], int(gap.sum())) for id, gap in gaps.items() if gap.any())
    notes += _lost_by_outcome(terms, columns, gaps, keep)
    if weights is not None:
        outside = unusable_weights(weights, keep & ~incomplete, lack_mediators)
        counts += (("the mediators and the weights", int(outside.sum())),) * bool(outside.any())
        incomplete |= outside
    if counts and source.missing == "raise":
        raise refusal(counts)
    rows = np.flatnonzero(keep & ~incomplete)
    plain = {factor.code for term in terms.all[1:] if not term.special for factor in term.factors}
    variables = {}
    for id, column in columns.items():
        column = standard(column if len(rows) == len(column) else column.take(rows))
        if column.dtype == object and any(map(pd.api.types.is_list_like, column.tolist())):
            raise DataError(f"{column.name!r} holds lists or the like. Give one value a row.")
        if id in terms.outcome.ids:
            if not (terms.family.needs_times and is_temporal(column)):
                column = _outcome(column, terms.outcome.factors[0].code == value_of(id))
        elif value_of(id) in plain:
            if column.dtype == object and UNCHECKED not in catalog.data.attrs:
                _refuse_formatted(column)
            notes += _check_plain(column)
        if column.dtype.kind == "f" and np.isinf(column.to_numpy()).any():
            raise infinite([catalog.names[id]])
        variables[id] = Variable(catalog.names[id], column)
    some_lost = tuple((reason, number) for reason, number in lost if number)
    return Usable(
        rows,
        variables,
        some_lost,
        int(incomplete.sum()),
        counts,
        tuple(notes),
        None if weights is None else weights[rows],
    )


def _as_dates(column: pd.Series) -> pd.Series:
    """A text file holds its dates as text. Only 2015-01-31 is read alike everywhere."""
    known = ~is_missing(column)
    if not is_text(column) or is_temporal(column) or (known & ~parse_numbers(column)[1]).any():
        return column
    dates = pd.to_datetime(column.astype(object), format="ISO8601", errors="coerce")
    if len(wrong := column[known & dates.isna().to_numpy()]):
        raise DataError(
            f"{column.name!r} holds {wrong.iloc[0]!r}, which is neither a number nor a date "
            "like 2015-01-31. Write the dates so, or convert them with pandas.to_datetime."
        )
    return dates


def _lost_by_outcome(
    terms: Terms, columns: dict[int, pd.Series], gaps: dict[int, Mask], keep: Mask
) -> Iterator[Note]:
    """Gaps in the event itself, and gaps that empty one of its values but spare another."""
    status = terms.outcome.factors[-1].ids[0]
    if terms.family.needs_times:
        is_timed = keep & ~np.any([gaps[id] for id in terms.outcome.ids if id != status], axis=0)
        blank = int((gaps[status] & is_timed).sum())
        if blank >= max(_FEWEST_LOST, is_timed.sum() / 10):
            yield designs.blank_events(str(columns[status].name), blank)
    suspects = [id for id, gap in gaps.items() if id != status and gap.sum() >= _FEWEST_LOST]
    if not suspects:
        return
    known = keep & ~gaps[status]
    codes, levels = pd.factorize(columns[status][known])
    sizes = np.bincount(codes)
    for id in suspects if 1 < len(levels) <= _MOST_NUMERIC_LEVELS else ():
        lost = np.bincount(codes, gaps[id][known]).astype(int)
        at = int(np.argmax(lost * (lost > _NEARLY_ALL * sizes)))
        is_emptied = lost[at] >= _FEWEST_LOST and lost[at] > _NEARLY_ALL * sizes[at]
        if is_emptied and (sizes - 2 * lost >= _FEWEST_LOST).any():
            names = str(columns[id].name), str(columns[status].name), as_label(levels[at])
            yield designs.gaps_follow_outcome(*names, int(lost[at]), int(sizes[at]))


def refusal(gaps: tuple[tuple[str, int], ...]) -> DataError:
    return DataError(
        f"There are missing values in {worst(gaps)}, and missing='raise'. Fill them in, or pass "
        "missing='drop' to leave those rows out."
    )


def infinite(names: list[str]) -> DataError:
    return DataError(
        f"There are infinite values in {listing(map(repr, names))}. Replace them with numbers, "
        "or with NaN to treat them as missing."
    )


def _outcome(column: pd.Series, is_plain: bool) -> pd.Series:
    """Numbers held as text become numbers; other text must be two labels, or used in code."""
    if column.dtype.kind in "fib":
        return column
    numbers, wrong = parse_numbers(column)
    is_binary = is_text(column) and column.astype(str).nunique() <= 2
    if not wrong.any() and not (is_binary and isinstance(column.dtype, pd.CategoricalDtype)):
        return pd.Series(numbers, name=column.name)
    if (is_plain and not is_binary) or (not is_binary and wrong.mean() < 0.5):
        to_numbers(column, "outcome")
    return column


def _check_plain(column: pd.Series) -> list[Note]:
    """Refuse a bare name that would become a factor by accident."""
    name = quote(str(column.name))
    if is_temporal(column) or pd.api.types.infer_dtype(column) == "complex":
        raise DataError(
            f"{column.name!r} holds dates, times or complex numbers. Convert it to real numbers, "
            f"or write C({name}) for one level per value."
        )
    if column.dtype != object or column.empty:
        return []
    levels = pd.Series(column.unique())
    wrong = parse_numbers(levels)[1]
    if (~wrong).sum() > max(_MOST_NUMERIC_LEVELS, wrong.sum()):
        example = f", beside {levels[wrong].iloc[0]!r}" if wrong.any() else ""
        raise DataError(
            f"{column.name!r} holds numbers as text{example}, and would become a factor with "
            f"{len(levels):,} levels. Read the file with na_values= for any code of a missing "
            f"value, convert it with pandas.to_numeric(..., errors='coerce'), or write C({name}) "
            "if a factor is meant."
        )
    if len(levels) > 2 and wrong.mean() < 0.5:
        return [say.numbers_as_factor(str(column.name), len(levels))]
    return []


def _refuse_formatted(column: pd.Series) -> None:
    if formatted := formatted_number([each for each in column.unique() if isinstance(each, str)]):
        raise DataError(
            f"{column.name!r} holds {formatted!r}, a formatted number that would be taken for a "
            "category. Save the column as plain numbers, such as -12.5, or write "
            f"C({quote(str(column.name))}) if a factor is meant."
        )
