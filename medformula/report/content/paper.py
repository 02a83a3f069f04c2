"""The tables that go into a manuscript."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from medformula.analysis.findings import Findings
from medformula.analysis.fitted import Analysis
from medformula.analysis.tables import BLOCKS, BOOTSTRAP, MARGINAL
from medformula.common.numbers import BLANK, format_share, level, p_equals
from medformula.common.wording import count, listing
from medformula.compiler import Roles
from medformula.errors import MedformulaError
from medformula.notes import Note
from medformula.report.content.cells import paper_cells, paper_p, signed
from medformula.report.content.description import compared, describe, follow_up
from medformula.report.content.fit import (
    ORDINARY,
    hazards_test_in_words,
    with_ordinary,
)
from medformula.report.content.further import (
    by_scale,
    explanation,
    further_frames,
    notes_of,
    row_name,
)
from medformula.report.content.labels import contrasts, exposure_name, for_readers, outcome_name
from medformula.report.content.proportion import scale_in_words, scale_name, why_no_share
from medformula.report.formats.document import Document, Notes, Table


def effects_document(
    findings: Findings, digits: int | None, frames: Sequence[pd.DataFrame]
) -> Document:
    analysis = findings.analysis
    warnings = readers_warnings((*analysis.notes, *notes_of(frames)), analysis.design.roles)
    return Document("", (effects_table(findings, digits, frames), warnings))


def effects_table(findings: Findings, digits: int | None, frames: Sequence[pd.DataFrame]) -> Table:
    analysis, alpha, table = findings.analysis, findings.alpha, with_ordinary(findings, digits)
    roles = analysis.design.roles
    terms, several = contrasts(analysis.terms, roles), len(analysis.terms) > 1
    if not any(frame.attrs["kind"] == BLOCKS for frame in frames):
        frames = [*further_frames(findings.blocks, analysis), *frames]

    def rows_of(part: pd.DataFrame, ratio: str | None, name: str) -> list[tuple[str, ...]]:
        return [
            (
                name.format(row_name(row, analysis)),
                *[terms[row.term]] * several,
                *cells,
                paper_p(row.p_value),
            )
            for row, cells in zip(part.itertuples(), paper_cells(part, ratio, digits), strict=True)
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
    for label, share in zip(terms.values(), findings.proportions, strict=True):
        cells = BLANK, ""
        if not why_no_share(share):
            estimate, low, high = (signed(format_share(each)) for each in share)
            cells = estimate, f"{low} to {high}"
        rows.append(("Proportion mediated", *[label] * several, *cells, ""))
    footnote = [
        _sample(analysis),
        *describe(analysis),
        *(explanation(frame, analysis) for frame in frames),
        *_about_rows(findings, ORDINARY in set(table["effect"])),
    ]
    names = ("Effect", "Exposure")[: 1 + several]
    return Table(
        (*names, heading.capitalize(), f"{level(alpha)} CI", "p-value"),
        tuple(rows),
        f"Effects of {exposure_name(analysis.terms, roles)} on {outcome_name(roles)}",
        len(names),
        " ".join(footnote),
    )


def _sample(analysis: Analysis) -> str:
    design, text = analysis.design, f"n = {analysis.nobs:,}"
    if (events := design.equations.outcome.n_events) is not None:
        noun = "case" if design.equations.sampling.is_on_outcome else "event"
        text += f", with {count(events, noun)}"
    if design.equations.outcome.family.needs_times:
        median = follow_up(design.roles, design.equations, analysis.notes)
        text += f"; median follow-up {median} by reverse Kaplan–Meier"
    return text + "."


def _about_rows(findings: Findings, has_ordinary: bool) -> Iterator[str]:
    analysis = findings.analysis
    if has_ordinary:
        yield "The total is indirect times direct; the ordinary regression has no mediators."
    if reasons := dict.fromkeys(filter(None, map(why_no_share, findings.proportions))):
        yield f"No proportion mediated is given where {' or '.join(reasons)}."
    ratio = analysis.design.roles.ratio
    if scale_name(findings.scale, ratio) and not all(map(why_no_share, findings.proportions)):
        yield scale_in_words(findings.scale, ratio)
    if len(analysis.terms) > 1:
        yield f"Joint test of no mediation: {p_equals(analysis.estimate.test.pvalue, paper_p)}."
    if (p_value := findings.hazards_p_value) is not None:
        how = hazards_test_in_words(analysis)
        yield f"Test of proportional hazards ({how}): {p_equals(p_value, paper_p)}."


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
        events = analysis.design.equations.outcome.n_events
        for term, own in table[table["model"] == name].groupby("term", sort=False):
            cells = paper_cells(own, analysis.design.roles.ratio, digits)
            label = f"{name}, {terms[term]}" if len(terms) > 1 else name
            rows += [
                (label, str(analysis.nobs), *(estimate for estimate, _ in cells)),
                ("", "" if events is None else f"({events})", *(f"({ends})" for _, ends in cells)),
            ]
    has_events = any(each.ratio for each in roles)
    footnote = [
        f"In brackets are {level(alpha)} CIs{', and the numbers of events' * has_events}.",
        *compared({name: describe(each) for name, each in analyses.items()}),
    ]
    exposures = dict.fromkeys(exposure_name(terms, each) for each in roles)
    exposure = listing(terms.values()) if len(terms) == 1 else " or ".join(exposures)
    title = f"Effects of {exposure} on {outcome_name(*roles)}"
    columns = ("Model", "n", "Indirect", "Direct", "Total")
    shown = Table(columns, tuple(rows), title, 1, " ".join(footnote))
    return Document("", (shown, readers_warnings(notes, *roles)))


def sets_document(
    table: pd.DataFrame,
    roles: Roles,
    footnote: str,
    notes: Sequence[Note],
    alpha: float,
    digits: int | None,
) -> Document:
    terms = contrasts(table["term"].unique(), roles)
    several, cells = len(terms) > 1, paper_cells(table, roles.ratio, digits)
    rows = tuple(
        (row.set, *[terms[row.term]] * several, str(row.n_mediators), *own, paper_p(row.p_adjusted))
        for row, own in zip(table.itertuples(), cells, strict=True)
    )
    names, scale = ("Set", "Exposure")[: 1 + several], (roles.ratio or "estimate").capitalize()
    columns = (*names, "Size", scale, f"{level(alpha)} CI", "Adjusted p")
    title = f"Indirect effects of {exposure_name(terms, roles)} on {outcome_name(roles)}"
    shown = Table(columns, rows, title, len(names), footnote)
    return Document("", (shown, readers_warnings(notes, roles)))


def readers_warnings(notes: Sequence[Note], *roles: Roles) -> Notes:
    cautions = (note for note in notes if note.is_caution)
    return Notes(for_readers(cautions, *roles), "Warnings", warning=True)
