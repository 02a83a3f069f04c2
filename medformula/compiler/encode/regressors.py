"""Builds and checks the outcome, exposure and covariates on one choice of rows."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.common.wording import count, listing
from medformula.compiler.data.variable import Variable
from medformula.compiler.encode.codebook import Codebook
from medformula.compiler.encode.encoding import Encoded, Encoder
from medformula.compiler.encode.moderation import where_terms_hold
from medformula.compiler.encode.outcome import build_outcome
from medformula.compiler.encode.rank import Basis, is_constant
from medformula.compiler.encode.strata import build_sampling
from medformula.compiler.expressions.captured import Scope
from medformula.compiler.expressions.placeholders import outside
from medformula.compiler.expressions.terms import Factor, Term
from medformula.compiler.resolve.sides import Terms
from medformula.compiler.review.levels import absent_reference, rare_indicator
from medformula.compiler.roles import Roles
from medformula.equations import Equations, Sampling
from medformula.errors import DataError, MedformulaError, TooFewRowsError
from medformula.notes import Note, adjustment
from medformula.notes import data as say

SPARE_ROWS = 2
"""Rows needed beyond the equations: one for a mediator, and one for the noise."""
_STANDARDISED = re.compile(r"(?:scale|standardize)\((?P<inside>.*)\)")


@dataclass(frozen=True, eq=False)
class Built:
    equations: Equations
    roles: Roles
    codebook: Codebook
    notes: tuple[Note, ...]
    covariates: tuple[Variable, ...]


@dataclass(frozen=True, eq=False)
class _Side:
    exposure: Floats
    names: tuple[str, ...]
    covariates: Floats
    basis: Basis
    references: dict[Factor, str]
    """The level coded as zero, for each factor that has one."""
    term_of: list[int]
    """For each of the exposure's columns, the position of its term."""
    owners: tuple[str, ...]
    """The term of each covariate column."""


def build_equations(
    terms: Terms, roles: Roles, encoder: Encoder, rows: Ints, given: Sampling, sampled: float | None
) -> Built:
    """`rows` are the encoder's as positions in the data. What is `given` covers all usable rows.

    `sampled` is the share of cases in the whole sample, for a prevalence.
    """
    needed = 1 + len(terms.exposures) + SPARE_ROWS
    if len(rows) < needed:
        raise _too_few(len(rows), needed)
    first = second = _side(terms.exposures, terms.mediator_covariates, encoder)
    if set(terms.mediator_covariates) != set(terms.outcome_covariates):
        second = _side(terms.exposures, terms.outcome_covariates, encoder)
        if first.names != second.names:
            raise DataError(
                f"The exposure has the columns {listing(first.names)} in one equation and "
                f"{listing(second.names)} in the other. Give both the main effects of its "
                "interactions."
            )
    outcome, event = build_outcome(terms, encoder)
    for side in (second,) if first is second else (second, first):
        if outcome.time is None and side.basis.spans(outcome.values):
            raise DataError(
                f"The outcome {terms.outcome.label} is wholly explained by "
                f"{listing(side.basis.explaining(outcome.values))}, so nothing is left for the "
                "mediators. Remove the term that repeats it, or choose another outcome."
            )
    covariates = first.covariates if _same_span(first, second) else second.covariates
    outcome, sampling = build_sampling(terms, encoder, outcome, given, sampled)
    if terms.interacts:
        _check_levels(first, terms)
    owners = first.owners, (first if covariates is first.covariates else second).owners
    groups = terms.variables()
    variables = tuple(groups[at] for at in first.term_of)
    equations = Equations(
        outcome,
        first.exposure,
        first.covariates,
        covariates,
        sampling,
        first.names,
        rows,
        variables,
        owners,
        interacts=terms.interacts,
    )
    if equations.adjusts_for_entry:
        encoder.notes.append(adjustment.adjusted_for_entry())
    holds = tuple(where_terms_hold(terms.exposures, second.references | first.references))
    encoder.notes += [say.main_term(*each) for each in holds]
    mains = [term.factors[0] for term in terms.exposures if len(term.factors) == 1]
    for factor in (each for each in mains if each in first.references):
        variable = encoder.variables[factor.ids[0]]
        encoder.notes += absent_reference(factor, variable, first.references[factor])
    references = tuple((f.label, first.references[f]) for f in mains if f in first.references)
    roles = replace(
        roles,
        references=references,
        holds=holds,
        event=event,
        ratio=outcome.family.ratio(outcome),
        units=tuple(_units([*mains, *terms.outcome.factors], encoder)),
    )
    notes = tuple(dict.fromkeys(encoder.notes))
    return Built(equations, roles, _codebook(terms, encoder), notes, _covariates(terms, encoder))


def _units(factors: list[Factor], encoder: Encoder) -> Iterator[tuple[str, float]]:
    for factor in factors:
        if found := _STANDARDISED.fullmatch(factor.code):
            inside = replace(factor, code=found["inside"])
            with suppress(MedformulaError):  # the call has other arguments
                values = encoder.learning([factor])[0].cells(inside)
                yield factor.label, float(values.astype(np.float64).std(ddof=1))


def _covariates(terms: Terms, encoder: Encoder) -> tuple[Variable, ...]:
    both = (*terms.mediator_covariates, *terms.outcome_covariates)
    ids = dict.fromkeys(id for term in both for factor in term.factors for id in factor.ids)
    own = (encoder.variables[id] for id in ids if id not in terms.exposure_ids)
    return tuple(
        each
        if len(each.column) == len(encoder.rows)
        else Variable(each.name, each.column.take(encoder.rows))
        for each in own
    )


def _check_levels(side: _Side, terms: Terms) -> None:
    if not np.isin(side.exposure, (0, 1)).all() or side.exposure.sum(axis=1).max() > 1:
        raise terms.exposures[0].span.error(
            "An interaction with the mediators needs an exposure with levels: a factor against its "
            "reference, or 0 and 1. Write C(dose) or cut it into groups, or join them with +."
        )


def _codebook(terms: Terms, encoder: Encoder) -> Codebook:
    factors = {factor for term in terms.exposures for factor in term.factors}
    bearing = [term for term in terms.mediator_covariates if factors.issuperset(term.factors)]
    variables = {id: encoder.variables[id] for factor in factors for id in factor.ids}
    used = {n: v for n, v in encoder.scope.items() if any(outside(n) in f.code for f in factors)}
    return Codebook(
        (*terms.exposures, *bearing),
        tuple(terms.exposure_ids),
        dict(sorted(variables.items())),
        encoder.rows,
        encoder.engine,
        Scope(used),
    )


def _too_few(n_rows: int, needed: int, widest: str = "") -> TooFewRowsError:
    return TooFewRowsError(
        f"Too few rows: {n_rows:,} can be used, and this model needs at least {needed:,}{widest}. "
        "Use more subjects or fewer covariates."
    )


def _collinear(name: str, others: list[str], exposed: list[Encoded]) -> DataError:
    for item in exposed:
        if {name, *others} <= set(item.names) and re.match(r"c[rcs]\(", item.term.label):
            return DataError(
                f"The columns of {item.term.label} add up to a constant, which the intercept "
                "holds already. Give it constraints='center', or use bs()."
            )
    return DataError(
        f"The exposure {name} is collinear with {listing(others)} on the rows used, so its effect "
        "cannot be told from theirs. Remove one of them."
    )


def _same_span(first: _Side, second: _Side) -> bool:
    if first is second:
        return True
    n_rows, width = first.covariates.shape
    if width != second.covariates.shape[1]:
        return False
    basis = Basis(n_rows, width)
    for column in first.covariates.T:
        basis.add("", column)
    return all(basis.spans(column) for column in second.covariates.T)


def _side(exposures: tuple[Term, ...], covariates: tuple[Term, ...], encoder: Encoder) -> _Side:
    n_rows = len(encoder.rows)
    encoded = encoder.encode([*exposures, *covariates])
    exposed, adjusted = encoded[: len(exposures)], encoded[len(exposures) :]
    width = sum(len(item.names) for item in encoded)
    basis, kept, owners, dropped = Basis(n_rows, width), [], [], []
    for item in adjusted:
        dropped += [] if item.names else [item.term.label]
        for name, column in zip(item.names, item.values.T, strict=True):
            if basis.add(name, column):
                kept.append(column)
                owners.append(item.term.label)
            else:
                dropped.append(name)
    by_term = [_exposure_columns(item, encoder) for item in exposed]
    columns = [pair for pairs in by_term for pair in pairs]
    if n_rows < 1 + len(kept) + len(columns) + SPARE_ROWS:
        widest = max(encoded, key=lambda item: len(item.names))
        detail = f" ({widest.term.label} alone takes {count(len(widest.names), 'column')})"
        raise _too_few(n_rows, 1 + width + SPARE_ROWS, detail if widest.names[1:] else "")
    for name, column in columns:
        if not basis.add(name, column):
            raise _collinear(name, basis.explaining(column), exposed)
    if dropped:
        encoder.notes.append(say.redundant_covariates(tuple(dropped)))
    references = {
        item.term.factors[0]: _reference(item) for item in encoded if item.labels is not None
    }
    return _Side(
        np.column_stack([column for _, column in columns]),
        tuple(name for name, _ in columns),
        np.column_stack(kept) if kept else np.empty((n_rows, 0)),
        basis,
        {factor: level for factor, level in references.items() if level is not None},
        [at for at, pairs in enumerate(by_term) for _ in pairs],
        tuple(owners),
    )


def _exposure_columns(item: Encoded, encoder: Encoder) -> list[tuple[str, Floats]]:
    columns = list(zip(item.names, item.values.T, strict=True))
    # C(a, levels=...) can name a level, and an interaction a cell, that no row has.
    if empty := [name for name, column in columns if not column.any()]:
        encoder.notes.append(say.unused_exposure_levels(tuple(empty)))
        columns = [(name, column) for name, column in columns if name not in empty]
    constant = [name for name, column in columns if is_constant(column)]
    if constant or not columns:
        raise DataError(
            f"The exposure {listing(constant or [item.term.label])} is constant on the "
            f"{count(len(item.values), 'row')} used, so it has no effect to estimate. Use rows "
            "on which it varies."
        )
    if item.labels is None and len(columns) == 1:
        encoder.notes += rare_indicator(item.term.label, columns[0][1])
    if item.labels is not None and _has_absent_reference(item):
        raise DataError(
            f"No row used has the reference level of the exposure {item.term.label}. Choose one "
            f"of {listing(map(repr, item.labels.categories.tolist()))} with Treatment()."
        )
    return columns


def _has_absent_reference(item: Encoded) -> bool:
    return bool(((item.values == 0) | (item.values == 1)).all() and (item.values.sum(1) == 1).all())


def _reference(item: Encoded) -> str | None:
    """The one level coded as all zeros, in whichever way the contrasts were asked for."""
    if item.labels is None or not ((item.values == 0) | (item.values == 1)).all():
        return None
    levels = np.unique(item.labels.codes[~item.values.any(axis=1)])
    return str(item.labels.categories[levels[0]]) if len(levels) == 1 else None
