"""One analysis from those of several imputed data sets."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from medformula.analysis.fitted import Analysis, Pooling
from medformula.common.arrays import Floats, Ints
from medformula.compiler import Design
from medformula.errors import MedformulaError
from medformula.inference.variance.pooling import pooled, pooled_test
from medformula.notes import Note
from medformula.notes import further as say

_COMPARED = 20  # mediators whose values help to recognise a row


def pool_analyses(analyses: Sequence[Analysis]) -> Analysis:
    first, equations = analyses[0], analyses[0].design.equations
    wanted = _model(first)
    for number, other in enumerate(analyses[1:], 2):
        if differing := [name for name, value in _model(other).items() if value != wanted[name]]:
            raise MedformulaError(
                f"pool() takes fits of one model to imputed copies of one data set, but fit "
                f"{number} differs from the first in its {differing[0]}. To set different models "
                "side by side, use compare()."
            )
        if part := _other_sampling(first.design, other.design):
            raise MedformulaError(
                f"pool() takes fits to imputed copies of one data set, but fit {number} differs "
                f"from the first in its {part}. If the copies only have their rows in another "
                "order, sort them alike, or index each by subject."
            )
    found, dof = [each.estimate for each in analyses], equations.for_outcome.dof
    effects, missing = pooled([each.effects for each in found], dof)
    q, kind = len(first.terms), first.options.test
    groups = {"chi2": [0] * q, "auto": equations.variables}.get(kind) or range(q)
    parts = [each.decomposition for each in found if each.decomposition]
    estimate = replace(
        first.estimate,
        effects=effects,
        test=pooled_test([each.effects.of("indirect") for each in found], groups, dof),
        decomposition=pooled(parts, dof)[0] if parts else None,
    )
    notes = tuple(_notes(analyses, float(missing.max())))
    return replace(first, estimate=estimate, pooling=Pooling(len(analyses), missing, notes))


def _model(analysis: Analysis) -> dict[str, object]:
    design, options, sampling = (
        analysis.design,
        analysis.options,
        analysis.design.equations.sampling,
    )
    roles = design.roles
    return {
        "outcome": (roles.outcome, roles.event, roles.specials),
        "family": (design.equations.outcome.family, roles.ratio, sampling.case_control),
        "exposure": (analysis.terms, roles.references, design.equations.interacts),
        "covariates": (set(roles.mediator_covariates), set(roles.outcome_covariates)),
        "mediators": (roles.blocks, design.mediator_names.tolist(), analysis.through),
        "rows": analysis.nobs,
        "weights or clusters": (sampling.weights is None, sampling.n_clusters),
        "options": (replace(options, pilot=None), repr(options.pilot), analysis.estimate.method),
        "estimator, since one was stored by an earlier release": analysis.estimate.is_outdated,
    }


def _other_sampling(first: Design, other: Design) -> str | None:
    """What differs, however the rows are paired: the rows used, or how they are grouped.

    Weights may be estimated from imputed values, and a Cox model's strata may be imputed.
    """
    differing = "rows"
    for ours, theirs in _row_identities(first, other):
        wanted, found = _partitions(first, ours), _partitions(other, theirs)
        if found == wanted:
            return None
        if found["rows"] == wanted["rows"]:
            differing = next(name for name in wanted if found[name] != wanted[name])
    return differing


def _partitions(design: Design, identities: Ints) -> dict[str, list[list[int]]]:
    """The members of each group, in a form that depends on no order and no group's label."""
    sampling, n = design.equations.sampling, len(identities)
    groupings = {
        "rows": [np.arange(n)[None]],
        "matched sets": sampling.stratum_rows(n) if sampling.is_matched else [],
        "clusters": sampling.units(n),
    }
    return {
        name: sorted(sorted(group) for rows in by_size for group in identities[rows].tolist())
        for name, by_size in groupings.items()
    }


def _row_identities(first: Design, other: Design) -> Iterator[Ints]:
    """Each plausible way to number the rows of two fits alike, as a 2 × n array."""
    n = len(first.mediators)
    labels = pd.Series([*first.row_labels(), *other.row_labels()], dtype=object)
    by_label = pd.factorize(labels)[0].reshape(2, n)
    by_position = np.tile(np.arange(n), (2, 1))
    yield by_position if np.array_equal(*by_label) else by_label

    ours, theirs = _values(first), _values(other)
    if ours.shape != theirs.shape:  # a level of a covariate was imputed in one copy alone
        ours, theirs = _values(first, covariates=False), _values(other, covariates=False)
    # Copies in the same order may have labels of their own, as when cut from one long table.
    shared = np.isin(by_label[1], by_label[0])
    same_positions = np.array_equal(first.equations.rows, other.equations.rows)
    if not shared.any() or (same_positions and not shared.all()):
        varied = [len(np.unique(column)) > n / 2 for column in ours.T]
        if not any(varied) or (ours == theirs)[:, varied].mean(axis=0).max() > 0.25:
            yield by_position

    # Copies that were sorted and numbered afresh are known by the columns that were not imputed.
    complete = (np.sort(ours, axis=0) == np.sort(theirs, axis=0)).all(axis=0)
    cells = np.vstack((ours, theirs))[:, complete]
    by_value = np.unique(cells, axis=0, return_inverse=True)[1].reshape(2, n)
    if complete.all() or len(np.unique(by_value[0])) > n / 2:
        yield by_value


def _values(design: Design, *, covariates: bool = True) -> Floats:
    equations = design.equations
    columns = [equations.outcome.values, equations.exposure, design.mediators[:, :_COMPARED]]
    if equations.outcome.time is not None:
        columns.append(equations.outcome.time)
    if covariates:
        columns.append(equations.outcome_covariates)
    return np.column_stack(columns)


def _notes(analyses: Sequence[Analysis], missing: float) -> Iterator[Note]:
    m, values = len(analyses), [each.estimate.effects.values for each in analyses]
    if all(np.array_equal(each, values[0]) for each in values):
        yield say.identical_imputations()
    elif m < min(20, 50 * missing):
        yield say.few_imputations(m, missing)
    by_kind: dict[str, list[Note]] = {}
    for analysis in analyses:
        for kind, note in {note.kind: note for note in analysis.notes if note.is_caution}.items():
            by_kind.setdefault(kind, []).append(note)
    for notes in by_kind.values():
        yield (
            notes[0] if len(notes) == m else say.in_some_imputations(len(notes), m, tuple(notes[0]))
        )
    yield from (note for note in analyses[0].notes if not note.is_caution)
