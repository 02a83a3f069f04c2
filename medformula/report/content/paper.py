"""The tables that go into a manuscript."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from medformula.analysis.fitted import Analysis
from medformula.common.arguments import check_count
from medformula.common.numbers import BLANK, format_pvalue, level
from medformula.common.wording import count, listing
from medformula.compiler import Roles
from medformula.notes import Note, cautions
from medformula.report.content.cells import estimate_cells
from medformula.report.content.labels import contrasts, outcome_name, variable
from medformula.report.formats.document import Document, Notes, Table


def check_digits(digits: int | None) -> None:
    check_count("digits", 0 if digits is None else digits, least=0)


def effects_document(
    analysis: Analysis, table: pd.DataFrame, alpha: float, digits: int | None
) -> Document:
    roles = analysis.design.roles
    terms, several = contrasts(analysis.terms, roles), len(analysis.terms) > 1
    rows = tuple(
        (row.effect.capitalize(), *[terms[row.term]] * several, *cells, _p(row.p_value))
        for row, cells in zip(table.itertuples(), _cells(table, roles.ratio, digits), strict=True)
    )
    names = ("Effect", "Exposure")[: 1 + several]
    exposure = listing(variable(term, roles) for term in roles.exposures)
    title = (
        f"Effects of {exposure if several else terms[analysis.terms[0]]} on {outcome_name(roles)}"
    )
    events = analysis.design.equations.outcome.n_events
    footnote = (
        f"n = {analysis.nobs:,}{'' if events is None else f', with {events:,} events'}; "
        f"{count(analysis.n_mediators, 'mediator')}. {_adjustment(roles)}"
    )
    if several:
        footnote += f" Joint test of no mediation: p-value {_p(analysis.estimate.test.pvalue)}."
    columns = (*names, (roles.ratio or "estimate").capitalize(), f"{level(alpha)} CI", "p-value")
    return _document(Table(columns, rows, title, len(names), footnote), analysis.notes)


def models_document(
    analyses: Mapping[str, Analysis],
    table: pd.DataFrame,
    notes: Sequence[Note],
    alpha: float,
    digits: int | None,
) -> Document:
    """A row for each model and term, so that any number of models fits the page."""
    roles = [each.design.roles for each in analyses.values()]
    terms = contrasts(table["term"].unique(), *roles)
    rows: list[tuple[str, ...]] = []
    for name, analysis in analyses.items():
        for term, own in table[table["model"] == name].groupby("term", sort=False):
            cells = _cells(own, analysis.design.roles.ratio, digits)
            label = f"{name}, {terms[term]}" if len(terms) > 1 else name
            first = (label, str(analysis.nobs))
            rows += [
                (*first, *(e for e, _ in cells)),
                ("", "", *(f"({ends})" for _, ends in cells)),
            ]
    scales = dict.fromkeys(each.ratio or "difference" for each in roles)
    footnote = " ".join(
        [
            f"Estimates are {' or '.join(f'{each}s' for each in scales)}, with {level(alpha)} CIs.",
            *(f"{n}: {_adjustment(own)}" for n, own in zip(analyses, roles, strict=True)),
        ]
    )
    exposure = "the exposure" if len(terms) > 1 else listing(terms.values())
    title = f"Effects of {exposure} on {outcome_name(*roles)}"
    columns = ("Model", "n", "Indirect", "Direct", "Total")
    return _document(Table(columns, tuple(rows), title, 1, footnote), notes)


def sets_document(
    table: pd.DataFrame,
    roles: Roles,
    about: str,
    notes: Sequence[Note],
    alpha: float,
    digits: int | None,
) -> Document:
    terms = contrasts(table["term"].unique(), roles)
    several = len(terms) > 1
    rows = tuple(
        (row.set, *[terms[row.term]] * several, str(row.n_mediators), *cells, _p(row.p_adjusted))
        for row, cells in zip(table.itertuples(), _cells(table, roles.ratio, digits), strict=True)
    )
    names, scale = ("Set", "Exposure")[: 1 + several], (roles.ratio or "estimate").capitalize()
    columns = (*names, "Size", scale, f"{level(alpha)} CI", "Adjusted p")
    exposure = listing(terms.values()) if len(terms) == 1 else "the exposure"
    title = f"Indirect effects of {exposure} on {outcome_name(roles)}"
    return _document(
        Table(columns, rows, title, len(names), f"{about} {_adjustment(roles)}"), notes
    )


def _document(table: Table, notes: Sequence[Note]) -> Document:
    return Document("", (table, Notes(cautions(notes), "Warnings", warning=True)))


def _adjustment(roles: Roles) -> str:
    first, second = (
        listing([variable(term, roles) for term in terms], len(terms)) if terms else "nothing"
        for terms in (roles.mediator_covariates, roles.outcome_covariates)
    )
    if set(roles.mediator_covariates) != set(roles.outcome_covariates):
        text = f"The mediators are adjusted for {first}, and the outcome for {second}."
    else:
        text = f"Adjusted for {first}." if roles.outcome_covariates else "Unadjusted."
    references = (f" Reference for {variable(t, roles)}: {name}." for t, name in roles.references)
    return text + "".join(references)


def _cells(table: pd.DataFrame, ratio: str | None, digits: int | None) -> list[tuple[str, str]]:
    """Each row's estimate and interval."""
    check_digits(digits)
    if digits is None:
        texts = [(e, *ends[1:-1].split(", ")) for e, _, ends in estimate_cells(table, ratio)]
    else:
        values = table[["estimate", "conf_low", "conf_high"]].to_numpy(float)
        values = np.exp(np.minimum(values, 700)) if ratio else values
        texts = [tuple(BLANK if v != v else f"{v:.{digits}f}" for v in row) for row in values]
    signed = ([re.sub("^-", "−", text) for text in row] for row in texts)
    return [(estimate, f"{low} to {high}") for estimate, low, high in signed]


def _p(value: float) -> str:
    return "<0.001" if value < 0.001 else format_pvalue(value)
