"""The tables that go into a manuscript."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from medformula.analysis.fitted import Analysis
from medformula.analysis.tables import BLOCKS, BOOTSTRAP, MARGINAL
from medformula.common.arguments import check_count
from medformula.common.numbers import BLANK, format_pvalue, level
from medformula.common.wording import count, listing
from medformula.compiler import Roles
from medformula.errors import MedformulaError
from medformula.notes import Note, cautions
from medformula.notes.note import verbatim_caution
from medformula.report.content.cells import estimate_cells
from medformula.report.content.further import by_scale, explanation, row_name, warnings_of
from medformula.report.content.labels import contrasts, outcome_name, variable
from medformula.report.content.model import design_in_words
from medformula.report.formats.document import Document, Notes, Table


def check_digits(digits: int | None) -> None:
    check_count("digits", 0 if digits is None else digits, least=0)


def effects_document(
    analysis: Analysis,
    table: pd.DataFrame,
    alpha: float,
    digits: int | None,
    frames: Sequence[pd.DataFrame] = (),
) -> Document:
    roles = analysis.design.roles
    terms, several = contrasts(analysis.terms, roles), len(analysis.terms) > 1

    def rows_of(part: pd.DataFrame, ratio: str | None, name: str) -> list[tuple[str, ...]]:
        return [
            (
                name.format(row_name(row, analysis)),
                *[terms[row.term]] * several,
                *cells,
                _p(row.p_value),
            )
            for row, cells in zip(part.itertuples(), _cells(part, ratio, digits), strict=True)
        ]

    rows, heading = rows_of(table, roles.ratio, "{}"), roles.ratio or "estimate"
    if any(frame.attrs["kind"] == MARGINAL for frame in frames):
        rows, heading = rows_of(table, roles.ratio, f"{{}} {roles.ratio}"), "estimate"
    for frame in frames:
        if frame.attrs["alpha"] != alpha:
            raise MedformulaError("A table has one level for its intervals. Give all one alpha=.")
        for part, ratio, scale in by_scale(frame, analysis):
            own = {
                BLOCKS: "Through {}",
                BOOTSTRAP: "{}, bootstrap",
                MARGINAL: f"{{}} {scale}, natural",
            }
            rows += rows_of(part, ratio, own[frame.attrs["kind"]])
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
    footnote += "".join(f" {each}" for each in design_in_words(analysis.design.equations))
    if several:
        footnote += f" Joint test of no mediation: p-value {_p(analysis.estimate.test.pvalue)}."
    footnote = " ".join([footnote, *(explanation(frame, analysis) for frame in frames)])
    columns = (*names, heading.capitalize(), f"{level(alpha)} CI", "p-value")
    notes = (*analysis.notes, *map(verbatim_caution, warnings_of(frames)))
    return _document(Table(columns, tuple(rows), title, len(names), footnote), notes)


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
