"""Why subjects repeat: as imputed copies, periods of follow-up, reused controls, or visits."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from medformula.common.arrays import Floats, Ints
from medformula.compiler.data.store import ColumnStore
from medformula.compiler.data.variable import Variable
from medformula.compiler.review.scales import spread_over
from medformula.compiler.review.subjects import (
    Subjects,
    are_many,
    beyond_chance,
    labelled,
)
from medformula.equations import Equations
from medformula.errors import DataError
from medformula.notes import Note
from medformula.notes import designs as say

_COPY = re.compile(r"[._]?(imp|imputation|mi_m|mj)[._]?(no|num|number)?", re.IGNORECASE)
_FEWEST_EVENTS = 5  # for their place among a subject's rows to be no accident
_SLIPS = 0.02  # the share of the events that may break a pattern, as recording errors would
_MOST_COMPARED = 20  # mediators
_GRADED = 10  # different values


class Repeats(NamedTuple):
    notes: tuple[Note, ...] = ()
    periods: Ints | None = None
    """As `Sampling` has them."""


def explain_repeats(
    subjects: Subjects,
    data: ColumnStore,
    variables: list[Variable],
    mediators: Floats,
    equations: Equations,
    are_clustered: bool,
) -> Repeats:
    """`variables` are those on the right of the equations."""
    mediators = mediators[spread_over(np.arange(len(mediators)), _MOST_COMPARED)]
    counts = subjects.name, subjects.number, len(subjects.codes)
    sampling, rows = equations.sampling, equations.rows
    copies = (name for name, cells in labelled(data, _COPY) if _number_copies(cells.take(rows)))
    if (copy := next(copies, None)) or _are_imputed(subjects, mediators, equations):
        return Repeats((say.stacked_imputations(*counts, copy),))
    if equations.has_delayed_entry and (not are_clustered or _abut(subjects, equations)):
        raise DataError(say.several_rows(*counts))
    if periods := _as_periods(subjects, variables, mediators, equations):
        return periods
    if are_clustered or any(each.name == subjects.name for each in variables):  # fixed effects
        return Repeats()
    if sampling.strata is not None and sampling.case_control:
        # The conditional likelihood lets a subject serve in several sets.
        places = np.unique([subjects.codes, sampling.strata], axis=1).shape[1]
        is_doubled = are_many(len(subjects.codes) - places, places)
        return Repeats((say.repeated_in_sets(*counts),) * is_doubled)
    has_copies = beyond_chance(equations.outcome.values, subjects.pairs())[0] > 0.5
    return Repeats((say.repeated_subjects(*counts, bool(has_copies)),))


def _abut(clusters: Subjects, equations: Equations) -> bool:
    """Whether most rows of a cluster begin where another ends, as those of one subject do."""
    entry, time = equations.outcome.entry, equations.outcome.time
    assert entry is not None
    assert time is not None
    order = np.lexsort((entry, clusters.codes))
    abut = entry[order[1:]] == time[order[:-1]]
    return bool(abut[np.diff(clusters.codes[order]) == 0].mean() > 0.8)


def _number_copies(cells: pd.Series | pd.Index) -> bool:
    """Whether a column has about as many rows for each value, but perhaps the original's."""
    sizes = cells.value_counts().to_numpy()
    usual = np.median(sizes)
    return bool(len(sizes) > 1 and usual >= 10 and np.mean(np.abs(sizes / usual - 1) < 0.05) > 0.6)


def _are_imputed(subjects: Subjects, mediators: Floats, equations: Equations) -> bool:
    """All have as many rows, which are mostly the same, but for some subjects' amounts."""
    sizes, outcome = np.bincount(subjects.codes), equations.outcome.values
    if np.median(sizes) < 3 or np.mean(sizes == np.median(sizes)) < 0.5:
        return False
    pairs = subjects.pairs()
    if beyond_chance(outcome, pairs)[0] <= 0.5:
        return False
    others = equations.exposure.T, equations.mediator_covariates.T, equations.outcome_covariates.T
    columns = np.nan_to_num(np.vstack((outcome, mediators, *others)))
    same = (columns[:, pairs[0]] == columns[:, pairs[1]]).mean(axis=1)
    return bool(same.min() > 0.2 and any(len(np.unique(c)) > _GRADED for c in columns[same < 1]))


def _as_periods(
    subjects: Subjects, variables: list[Variable], mediators: Floats, equations: Equations
) -> Repeats | None:
    """None unless a subject's rows end with its event.

    Survival links the exposure and the mediators among later rows, so only the first can be used
    for the mediators. That mends the model, if they stay the same and the outcome allows periods.
    """
    outcome, codes = equations.outcome, subjects.codes
    if not outcome.two_valued or equations.sampling.is_on_outcome:
        return None
    events, sizes = np.bincount(codes, outcome.values), np.bincount(codes)
    if (events > 1).sum() > _SLIPS * (events > 0).sum() or not np.ptp(sizes):
        return None
    first, second = subjects.pairs()
    ending = (outcome.values > 0) & (sizes[codes] > 1)

    def vary(columns: Floats) -> bool:
        return bool((np.abs(columns[..., first] - columns[..., second]) > 0).any())

    def is_clock(values: Floats) -> bool:
        latest = np.full(subjects.number, -np.inf)
        np.maximum.at(latest, codes, values)
        are_last = (values == latest[codes])[ending]
        return vary(values) and len(are_last) >= _FEWEST_EVENTS and are_last.mean() > 1 - _SLIPS

    counts, positions = (subjects.name, subjects.number, len(codes)), np.arange(len(codes)) * 1.0
    warned = Repeats((say.split_follow_up(*counts),))
    if vary(mediators) or vary(equations.exposure.T):
        return warned if is_clock(positions) else None
    if outcome.time is not None:
        return warned if is_clock(positions) or is_clock(outcome.time) else None
    clock = next(filter(is_clock, (positions, *(each.ordinals for each in variables))), None)
    if clock is None:  # the rows are in no order, but an event still cuts a subject's short
        if events.min() == 0 and sizes[events > 0].mean() > 0.9 * sizes[events == 0].mean():
            return None
        if vary(equations.mediator_covariates.T):
            return warned
    turns = np.unique(positions if clock is None else clock, return_inverse=True)[1]
    return Repeats((say.first_rows(*counts),), np.array([codes, turns]))
