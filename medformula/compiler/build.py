"""Runs the stages that turn a `Source` into a `Compiled`."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.arrays import Ints, Mask
from medformula.common.memory import explaining_memory
from medformula.compiler.compiled import Compiled
from medformula.compiler.data.column_index import Catalog, Sheet
from medformula.compiler.data.extras import unpacked
from medformula.compiler.data.store import ColumnStore
from medformula.compiler.expressions.subset import subset_mask
from medformula.compiler.inputs import Source, check_options
from medformula.compiler.labels import model_labels
from medformula.compiler.resolve.exposure import exposure_entries
from medformula.compiler.resolve.family import choose_family
from medformula.compiler.resolve.groups import Whole
from medformula.compiler.resolve.plan import Plan, make_plan
from medformula.compiler.resolve.resolver import Resolver
from medformula.compiler.review.variables import review, review_subset
from medformula.compiler.sample.clusters import row_labels
from medformula.compiler.sample.log_ratios import log_ratio_notes
from medformula.compiler.sample.mediator_matrix import (
    Mediators,
    Origin,
    gaps_by_row,
    read_mediators,
)
from medformula.compiler.sample.rows import usable_rows
from medformula.compiler.sample.weights import read_weights
from medformula.errors import DataError


@explaining_memory()
def compile_model(source: Source, earlier: Compiled | None = None) -> Compiled:
    """Check a model against its data, and take a snapshot of both.

    Raises every error that can be known now. The exception is that gaps in the mediators may leave
    too few rows: only `Compiled.design` raises that, so the model can be printed and scanned.

    The mediators of an `earlier` model are used again if they are the same, and on the same rows.
    """
    check_options(source)
    source = unpacked(source)
    if source.exposure is not None and not isinstance(source.exposure, str):
        source = replace(source, exposure=exposure_entries(source.exposure))
    resolver = Resolver(source)
    plan, catalog = make_plan(resolver, source.exposure), resolver.catalog
    family = choose_family(source, plan.terms)
    terms = replace(plan.terms, family=family, case_control=source.case_control)
    plan = replace(plan, terms=replace(terms, reads_as_before=source.reads_as_before))
    subset = None if source.subset is None else subset_mask(source.subset, resolver.names)
    used = np.concatenate([plan.mediators, plan.terms.ids])
    catalog.refuse_faults(used)
    sheets = catalog.holding(used)
    weights = (
        None if source.weights is None else read_weights(source.weights, catalog, plan.mediators)
    )

    declared = _declared(source, catalog, plan.mediators)

    def lack_mediators(rows: Ints) -> Mask:
        values = read_mediators(catalog, replace(plan, log_ratios={}), rows).values
        keeps_gaps = source.impute is not None or source.max_missing is not None
        return gaps_by_row(values) / values.shape[1] > (0.5 if keeps_gaps else 0)

    usable = usable_rows(
        source, catalog, plan.terms, sheets, subset, weights, declared, lack_mediators
    )
    known = earlier and earlier.mediators_from(Origin.of(catalog, plan, usable.offered, {}))
    offered = known or read_mediators(catalog, plan, usable.offered)
    mediators = offered
    if source.cell is not None:
        mediators = offered.on_rows(usable.offered.searchsorted(usable.rows))
    snapshots = {
        sheet.first: _snapshot(sheet, plan.mediators, usable.offered, offered)
        for sheet in catalog.sheets
    }
    groups: dict[str, Any] = {}
    for name in source.groups or ():
        group = resolver.groups[name]
        node = group.node
        groups[name] = snapshots[node.sheet.first] if isinstance(node, Whole) else group.given
    kept = replace(
        source,
        lines=(source.lines,) if isinstance(source.lines, str) else tuple(source.lines),
        data=snapshots[0],
        groups=None if source.groups is None else groups,
        context=resolver.names.scope,
        subset=source.subset if isinstance(source.subset, str) else subset,
        weights=source.weights if isinstance(source.weights, str) else weights,
        max_missing=None if source.max_missing is None else float(source.max_missing),
        prevalence=None if source.prevalence is None else float(source.prevalence),
        impute=copy.deepcopy(source.impute) if source.cell is None else source.impute,
        subject=_kept(source.subject, declared.get("subject")),
        period=_kept(source.period, declared.get("period")),
    )
    notes = (
        *source.notes,
        *plan.notes,
        *usable.notes,
        *log_ratio_notes(plan),
        *review(catalog, plan, usable, mediators),
    )
    if subset is not None and isinstance(source.subset, str):
        notes += tuple(review_subset(source.subset, subset, catalog))
    bases = () if source.from_arrays else tuple(sheet.basis for sheet in sheets if sheet.first)
    roles = replace(
        plan.roles,
        labels=model_labels(source, plan.terms),
        paired_on=bases,
        weights=source.weights if isinstance(source.weights, str) else None,
        prevalence=kept.prevalence,
        transforms=tuple(_transforms(plan)),
    )
    origin = Origin.of(catalog, plan, usable.offered, snapshots)
    return Compiled(kept, plan.terms, roles, usable, mediators, notes, origin)


def _transforms(plan: Plan) -> Iterator[tuple[str, bool, tuple[str, ...]]]:
    for number, (name, _) in enumerate(plan.roles.blocks):
        chains = np.flatnonzero(np.bincount(plan.chain_of[plan.blocks == number])).tolist()
        for at in chains:
            yield name, len(chains) == 1, tuple(each.split()[0] for each in plan.chains[at])


def _declared(source: Source, catalog: Catalog, mediators: Ints) -> dict[str, pd.Series]:
    labels = {}
    for option, given in (("subject", source.subject), ("period", source.period)):
        if isinstance(given, str) and catalog.find(given) in mediators:
            raise DataError(
                f"The {option} {given!r} is among the mediators. Subtract it from the block."
            )
        if given is not None:
            labels[option] = row_labels(given, option, catalog.data)
    return labels


def _kept(given: Any, labels: pd.Series | None) -> Any:
    """A column's name, or else a copy of the labels, in the order of the data."""
    return given if labels is None or isinstance(given, str) else labels.array.copy()


def _snapshot(sheet: Sheet, ids: Ints, rows: Ints, mediators: Mediators) -> ColumnStore:
    """It shares the mediators' own copy, unless some of them are on disk."""
    is_shared = mediators.values.is_in_memory
    places = np.flatnonzero(sheet.holds(ids) & is_shared)
    matrix = mediators.values.whole() if is_shared else np.empty((0, 0))
    return sheet.table.snapshot(ids[places] - sheet.first, sheet.rows[rows], matrix, places)
