"""Runs the checks on the columns of a model."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from medformula.common.arrays import Ints, Mask
from medformula.compiler.data.cells import is_missing, is_text, parse_numbers, to_labels
from medformula.compiler.data.column_index import Catalog
from medformula.compiler.expressions.placeholders import value_of
from medformula.compiler.resolve.plan import Plan
from medformula.compiler.review.codes import FEW_MEDIATORS, mediator_codes, variable_codes
from medformula.compiler.review.derived import Column, derived_covariates
from medformula.compiler.review.levels import accidental_factor, spelt_alike
from medformula.compiler.review.scales import large_pseudocounts, shifted_zeros
from medformula.compiler.sample.mediator_matrix import Mediators, read_mediators
from medformula.compiler.sample.rows import Usable
from medformula.errors import DataError
from medformula.language.tokens import BACKTICKED, STRING
from medformula.notes import Note
from medformula.notes import doubts as say

_ABOUT_GAPS = re.compile(r"\.(fillna|[fb]fill|interpolate|(is|not)(na|null)|isnan|nan_to_num)\(")
_WORD = re.compile(rf"{STRING}|{BACKTICKED}|\w+")
_MOST_MEDIATORS = 100


def review(catalog: Catalog, plan: Plan, usable: Usable, mediators: Mediators) -> Iterator[Note]:
    terms, variables, gaps = plan.terms, usable.variables, dict(usable.gaps)
    factors = dict.fromkeys(
        factor for term in terms.all if term not in terms.strata for factor in term.factors
    )
    for factor in (factor for factor in factors if gaps and _ABOUT_GAPS.search(factor.code)):
        for name in (variables[id].name for id in factor.ids if variables[id].name in gaps):
            yield say.gaps_not_seen(factor.text, name, gaps[name])
    if not len(usable.rows):
        return

    plain = {factor.ids[0] for factor in factors if factor.is_column}
    amounts = {id for factor in factors for id in factor.ids if value_of(id) in factor.code}
    outcome = terms.outcome.ids
    for id, variable in variables.items():
        if variable.is_number and id in amounts:
            yield from variable_codes(
                variable.name, variable.numbers, parse_numbers(variable.whole.column)[0]
            )
        if id in plain and id in outcome:
            if variable.is_number and _unordered(catalog, np.array([id])):
                yield say.categories_as_amounts("outcome", (variable.name,))
        elif id in plain and variable.column.dtype == object:
            levels = list(map(str, variable.labels.categories.tolist()))
            yield from accidental_factor(variable.name, levels, len(usable.rows))

    whole = _on_all_rows(catalog, plan, mediators)
    yield from mediator_codes(
        np.asarray(whole.names), mediators.values, whole.extremes, whole.values
    )
    if names := _unordered(catalog, plan.mediators):
        yield say.categories_as_amounts("mediator", tuple(names))

    yield from large_pseudocounts(mediators)
    yield from shifted_zeros(mediators)

    exposed = terms.exposure_ids
    exposures = [Column.of(variables[id]) for id in exposed]
    covariates = [Column.of(variables[id]) for id in terms.covariate_ids if id not in exposed]
    are_few = len(mediators.names) <= _MOST_MEDIATORS
    complete = np.flatnonzero((mediators.n_gaps == 0) & (are_few and bool(covariates)))
    columns = list(map(Column, mediators.names[complete], mediators.values.take(complete)))
    yield from derived_covariates(exposures, covariates, columns, _crossed(plan, exposures))


def _on_all_rows(catalog: Catalog, plan: Plan, mediators: Mediators) -> Mediators:
    """Many would be dear to read again, and have one another to be judged by."""
    rows = np.flatnonzero(np.all([each.rows >= 0 for each in catalog.holding(plan.mediators)], 0))
    if len(plan.mediators) <= FEW_MEDIATORS and len(rows) > mediators.values.shape[0]:
        with suppress(DataError):  # what is wrong with other rows is no concern of this model
            return read_mediators(catalog, replace(plan, log_ratios={}), rows)
    return mediators


def _crossed(plan: Plan, exposures: list[Column]) -> str | None:
    """The exposure's interaction with the mediators as it is written, if it can be fitted."""
    terms, (first, *_) = plan.terms, exposures
    has_levels = not first.is_number or bool(((first.values == 0) | (first.values == 1)).all())
    if not (terms.family.is_linear and has_levels and len(terms.exposures) == 1):
        return None
    blocks = " + ".join(name for name, _ in plan.roles.blocks)
    return f"{terms.exposures[0].text} * {blocks if blocks.isidentifier() else f'({blocks})'}"


def review_subset(condition: str, subset: Mask, catalog: Catalog) -> Iterator[Note]:
    """Of the columns of labels that the condition names."""
    names = dict.fromkeys(word.strip("`") for word in _WORD.findall(condition))
    for id in (catalog.find(name) for name in names if name in catalog.data.positions):
        if id is not None and is_text(column := catalog.column(id)):
            known = ~is_missing(column)
            labels = to_labels(column[known])
            yield from spelt_alike(catalog.names[id], labels, subset[known])


def _unordered(catalog: Catalog, ids: Ints) -> list[str]:
    sheets = catalog.holding(ids)
    return [n for s in sheets for n in s.table.unordered(ids[s.holds(ids)] - s.first)]
