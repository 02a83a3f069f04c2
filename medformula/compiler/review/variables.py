"""Runs the checks on the columns of a model."""

import re
from collections.abc import Iterator

import numpy as np

from medformula.common.arrays import Ints
from medformula.compiler.data.column_index import Catalog
from medformula.compiler.expressions.placeholders import value_of
from medformula.compiler.resolve.plan import Plan
from medformula.compiler.review.codes import mediator_codes, variable_codes
from medformula.compiler.review.derived import derived_covariates
from medformula.compiler.review.levels import accidental_factor
from medformula.compiler.sample.mediator_matrix import Mediators
from medformula.compiler.sample.rows import Usable
from medformula.notes import Note
from medformula.notes import doubts as say

_ABOUT_GAPS = re.compile(r"\.(fillna|[fb]fill|interpolate|(is|not)(na|null)|isnan|nan_to_num)\(")


def review(catalog: Catalog, plan: Plan, usable: Usable, mediators: Mediators) -> Iterator[Note]:
    terms, variables, gaps = plan.terms, usable.variables, dict(usable.gaps)
    if not len(usable.rows):
        return
    factors = dict.fromkeys(
        factor for term in terms.all if term not in terms.strata for factor in term.factors
    )
    for factor in (factor for factor in factors if gaps and _ABOUT_GAPS.search(factor.code)):
        for name in (variables[id].name for id in factor.ids if variables[id].name in gaps):
            yield say.gaps_not_seen(factor.text, name, gaps[name])

    plain = {factor.ids[0] for factor in factors if factor.code == value_of(factor.ids[0])}
    amounts = {id for factor in factors for id in factor.ids if value_of(id) in factor.code}
    outcome = terms.outcome.ids
    for id, variable in variables.items():
        if variable.is_number and id in amounts:
            yield from variable_codes(variable.name, variable.numbers)
        if id in plain and id in outcome:
            if variable.is_number and _unordered(catalog, np.array([id])):
                yield say.categories_as_amounts("outcome", (variable.name,))
        elif id in plain and variable.column.dtype == object:
            levels = list(map(str, variable.labels.categories.tolist()))
            yield from accidental_factor(variable.name, levels, len(usable.rows))

    yield from mediator_codes(np.asarray(mediators.names), mediators.values, mediators.extremes)
    if names := _unordered(catalog, plan.mediators):
        yield say.categories_as_amounts("mediator", tuple(names))

    exposed, adjusted = terms.exposure_ids, terms.covariate_ids
    yield from derived_covariates(
        [variables[id] for id in exposed], [variables[id] for id in adjusted if id not in exposed]
    )


def _unordered(catalog: Catalog, ids: Ints) -> list[str]:
    sheets = catalog.holding(ids)
    return [n for s in sheets for n in s.table.unordered(ids[s.holds(ids)] - s.first)]
