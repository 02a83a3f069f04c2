"""The rows that are usable before the mediators are looked at, and the variables on them."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from medformula.common.arrays import Floats, Ints, Mask
from medformula.common.wording import as_label, listing
from medformula.compiler.data.cells import (
    is_missing,
    is_text,
    parse_numbers,
)
from medformula.compiler.data.column_index import Catalog, Sheet
from medformula.compiler.data.variable import Variable, Wider
from medformula.compiler.expressions.placeholders import SUM, value_of
from medformula.compiler.inputs import Source
from medformula.compiler.resolve.sides import Terms
from medformula.compiler.sample.columns import (
    MOST_LEVELS,
    as_dates,
    check_plain,
    in_its_role,
    refuse_formatted,
)
from medformula.compiler.sample.subjects import period_turns, subject_codes
from medformula.compiler.sample.weights import unusable_weights
from medformula.errors import DataError
from medformula.notes import Note, designs, further
from medformula.notes import data as say
from medformula.notes.data import worst
from medformula.storage.format_5 import UNCHECKED

INCOMPLETE = "with missing values"
_FEWEST_LOST, _NEARLY_ALL = 10, 0.8
_DIFFERENCE = re.compile(rf"{SUM}\('-', \w+, \w+\)")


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
    subjects: Ints | None
    turns: Ints | None
    """Codes for `subject=`, and each `period=`'s place in time."""
    sample: dict[int, Variable] | None
    """The outcome's columns on every row that a prevalence speaks of, if there is one."""
    offered: Ints
    """The rows that the mediators are read on: in a grid, those of all its cells."""
    wider: Wider | None


def usable_rows(
    source: Source,
    catalog: Catalog,
    terms: Terms,
    sheets: tuple[Sheet, ...],
    subset: Mask | None,
    weights: Floats | None,
    declared: dict[str, pd.Series],
    lack_mediators: Callable[[Ints], Mask],
) -> Usable:
    """`declared` has the labels of `subject=` and `period=`."""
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
    is_offered = keep.copy()
    for words, meets in source.cell or ():
        lost.append((f"outside {words}", int((keep & ~meets).sum())))
        keep &= meets

    columns = {id: catalog.column(id) for id in terms.ids}
    missing = {id: is_missing(column) for id, column in columns.items()}
    for clock in (clocks := terms.outcome.factors[:-1]):
        if _DIFFERENCE.fullmatch(clock.code) or (clocks[1:] and clock.is_column):
            columns |= {id: as_dates(columns[id]) for id in clock.ids}
    for id in (id for id in terms.outcome.ids if is_text(columns[id])):
        numbers, wrong = parse_numbers(columns[id])
        missing[id] = np.isnan(numbers) & ~wrong
    gaps = {id: each & keep for id, each in missing.items()}
    named = [(catalog.names[id], gap) for id, gap in gaps.items()]
    named += [(f"the {option}s", is_missing(each) & keep) for option, each in declared.items()]
    incomplete = np.logical_or.reduce([gap for _, gap in named])
    counts = tuple((name, int(gap.sum())) for name, gap in named if gap.any())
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
        own = in_its_role(column if len(rows) == len(column) else column.take(rows), id, terms)
        if id not in terms.outcome.ids and value_of(id) in plain:
            if own.dtype == object and UNCHECKED not in catalog.data.attrs:
                refuse_formatted(own)
            notes += check_plain(own)
        if own.dtype.kind == "f" and np.isinf(own.to_numpy()).any():
            raise infinite([catalog.names[id]])
        whole = None if len(rows) == len(column) else column[~missing[id]]
        variables[id] = Variable(catalog.names[id], own, whole)
    is_sampled = source.prevalence is not None and not terms.reads_as_before
    sampled = subset if source.has_own_prevalence else None
    some_lost = tuple((reason, number) for reason, number in lost if number)
    return Usable(
        rows,
        variables,
        some_lost,
        int(incomplete.sum()),
        counts,
        tuple(notes),
        None if weights is None else weights[rows],
        subject_codes(declared["subject"].take(rows)) if "subject" in declared else None,
        period_turns(declared["period"].take(rows)) if "period" in declared else None,
        _sample(terms, columns, missing, sampled, rows) if is_sampled else None,
        rows if source.cell is None else np.flatnonzero(is_offered),
        None if source.cell is None else _wider(terms, columns, missing, is_offered, rows),
    )


def _wider(
    terms: Terms,
    columns: dict[int, pd.Series],
    missing: dict[int, Mask],
    is_offered: Mask,
    usable: Ints,
) -> Wider:
    written = [term for term in terms.all if not term.special]
    ids = {
        id for term in written if term.factors[1:] or term.factors[0].may_learn for id in term.ids
    }
    rows = {id: np.flatnonzero(is_offered & ~missing[id]) for id in ids}
    variables = {
        id: Variable(str(columns[id].name), in_its_role(columns[id].take(rows[id]), id, terms))
        for id in ids
    }
    return Wider(variables, rows, usable)


def _sample(
    terms: Terms,
    columns: dict[int, pd.Series],
    missing: dict[int, Mask],
    subset: Mask | None,
    rows: Ints,
) -> dict[int, Variable]:
    """A diagnosis that no row used has, such as another disease, makes neither case nor control."""
    ids = terms.outcome.ids
    known = ~np.any([missing[id] for id in ids], axis=0) & (True if subset is None else subset)
    for id in ids:
        if len(levels := columns[id].take(rows).unique()) <= MOST_LEVELS:
            known &= columns[id].isin(levels).to_numpy(bool)
        elif not (wrong := parse_numbers(columns[id])[1])[rows].any():
            known &= ~wrong
    return {
        id: Variable(str(columns[id].name), in_its_role(columns[id][known], id, terms))
        for id in ids
    }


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
    for id in suspects if 1 < len(levels) <= MOST_LEVELS else ():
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
