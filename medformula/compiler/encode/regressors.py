"""Builds and checks the outcome, exposure and covariates on one choice of rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from medformula.common.arrays import Floats, Ints
from medformula.common.wording import count, listing
from medformula.compiler.encode.encoding import Encoded, Encoder
from medformula.compiler.encode.rank import Basis, is_constant
from medformula.compiler.expressions.terms import Term
from medformula.compiler.resolve.sides import Terms
from medformula.equations import Equations, Outcome, Sampling
from medformula.errors import DataError, TooFewRowsError
from medformula.notes import Note
from medformula.notes import data as say

SPARE_ROWS = 2
"""Rows needed beyond the equations: one for a mediator, and one for the noise."""


@dataclass(frozen=True, eq=False)
class Built:
    equations: Equations
    references: tuple[tuple[str, str], ...]
    notes: tuple[Note, ...]


@dataclass(frozen=True, eq=False)
class _Side:
    exposure: Floats
    names: tuple[str, ...]
    covariates: Floats
    basis: Basis
    references: tuple[tuple[str, str], ...]


def build_equations(terms: Terms, encoder: Encoder, rows: Ints, clusters: Ints | None) -> Built:
    """`rows` are the encoder's rows as positions in the data."""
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
    outcome = _outcome(terms.outcome, encoder)
    for side in (second,) if first is second else (second, first):
        if side.basis.spans(outcome.values):
            raise DataError(
                f"The outcome {terms.outcome.label} is wholly explained by "
                f"{listing(side.basis.explaining(outcome.values))}, so nothing is left for the "
                "mediators. Remove the term that repeats it, or choose another outcome."
            )
    covariates = first.covariates if _same_span(first, second) else second.covariates
    if clusters is not None:
        clusters = np.unique(clusters, return_inverse=True)[1]
        if clusters.max() < 1:
            raise DataError(
                "cluster= has one label on all the rows used, and at least 2 clusters are needed. "
                "Choose another column, or leave cluster= out."
            )
    equations = Equations(
        outcome, first.exposure, first.covariates, covariates, Sampling(clusters), first.names, rows
    )
    return Built(equations, first.references, tuple(dict.fromkeys(encoder.notes)))


def _too_few(n_rows: int, needed: int, widest: str = "") -> TooFewRowsError:
    return TooFewRowsError(
        f"Too few rows: {n_rows:,} can be used, and this model needs at least {needed:,}{widest}. "
        "Use more subjects or fewer covariates."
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
    basis, kept, dropped = Basis(n_rows, width), [], []
    for item in adjusted:
        dropped += [] if item.names else [item.term.label]
        for name, column in zip(item.names, item.values.T, strict=True):
            if basis.add(name, column):
                kept.append(column)
            else:
                dropped.append(name)
    columns = [pair for item in exposed for pair in _exposure_columns(item, encoder)]
    if n_rows < 1 + len(kept) + len(columns) + SPARE_ROWS:
        widest = max(encoded, key=lambda item: len(item.names))
        detail = f" ({widest.term.label} alone takes {count(len(widest.names), 'column')})"
        raise _too_few(n_rows, 1 + width + SPARE_ROWS, detail if widest.names[1:] else "")
    for name, column in columns:
        if not basis.add(name, column):
            raise DataError(
                f"The exposure {name} is collinear with {listing(basis.explaining(column))} on "
                "the rows used, so its effect cannot be told from theirs. Remove one of them."
            )
    if dropped:
        encoder.notes.append(say.redundant_covariates(tuple(dropped)))
    references = ((item.term.label, _reference(item)) for item in exposed)
    return _Side(
        np.column_stack([column for _, column in columns]),
        tuple(name for name, _ in columns),
        np.column_stack(kept) if kept else np.empty((n_rows, 0)),
        basis,
        tuple((label, level) for label, level in references if level is not None),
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


def _outcome(term: Term, encoder: Encoder) -> Outcome:
    (item,) = encoder.encode([term])
    if item.labels is not None:
        values, levels = item.labels.codes.astype(np.float64), item.labels.categories
    elif len(item.names) == 1:
        values = item.values[:, 0]
        levels = pd.Index(np.unique(values))
    if len(item.names) > 1:
        raise DataError(
            f"The outcome {term.label} makes {len(item.names)} columns. An outcome is one column "
            "of numbers, or of exactly two labels."
        )
    if not item.names or is_constant(values):
        raise DataError(
            f"The outcome {term.label} is constant on the {count(len(encoder.rows), 'row')} "
            "used, so there is nothing to explain. Use rows on which it varies."
        )
    if len(levels) > 2:
        return Outcome(np.array(values))
    zero, one = (f"{v:.15g}" if isinstance(v, float) else repr(v) for v in levels.tolist())
    encoder.notes.append(say.two_valued_outcome(term.label, one, zero))
    return Outcome((values == values.max()).astype(np.float64), two_valued=True)
