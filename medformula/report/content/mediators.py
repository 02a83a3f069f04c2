"""The tables of single mediators in a summary."""

import numpy as np
import pandas as pd

from medformula.analysis.findings import Findings
from medformula.analysis.fitted import Analysis
from medformula.common.numbers import format_number, format_numbers
from medformula.report.content.labels import contrasts, mediator_names
from medformula.report.formats.document import Paragraph, Part, Table


def leading_mediators(findings: Findings, top: int) -> Part:
    title, table = "Leading mediators", findings.mediators
    table = table[table["selected"]]
    if table.empty:
        return Paragraph("The lasso selected no mediator as a predictor of the outcome.", title)
    footnote = "β is the exposure's effect on the mediator, θ the mediator's on the outcome. "
    if findings.decomposition is not None:
        footnote = f"{footnote[:-2]} at the exposed level. "
    if ratio := findings.analysis.design.roles.ratio:
        footnote = f"{footnote[:-2]}, as a log {ratio}. "
    if (
        findings.analysis.design.equations.sampling.case_control
        and not findings.analysis.estimate.method.penalised
    ):
        footnote += "The products add up to the indirect effect only roughly."
    elif findings.analysis.estimate.method.penalised:
        footnote += (
            "θ is shrunk towards zero, so the products do not add up to the indirect effect. "
            "These are leads, not findings: mediators(test=True) tests them."
        )
    else:
        footnote += "The products of all mediators add up to the indirect effect."
    return _largest(table, findings.analysis, top, title, footnote)


def _largest(table: pd.DataFrame, analysis: Analysis, top: int, title: str, footnote: str) -> Table:
    several = len(analysis.terms) > 1
    # Terms can be in different units, so each gets its own share of the rows.
    parts = [table[table["term"] == term] for term in analysis.terms] if several else [table]
    rows: list[tuple[str, ...]] = []
    for part in parts:
        order = np.argsort(-part["contribution"].abs().to_numpy(), kind="stable")
        shown = part.iloc[order[: -(-top // len(parts))]]
        rows += zip(
            mediator_names(shown.index, analysis.design.roles),
            *(
                [shown["term"].map(contrasts(analysis.terms, analysis.design.roles))]
                if several
                else []
            ),
            map(format_number, shown["beta"]),  # each mediator has units of its own
            map(format_number, shown["theta"]),
            format_numbers(shown["contribution"]),
            strict=True,
        )
    names = ("Mediator", "Term") if several else ("Mediator",)
    return Table((*names, "β", "θ", "Contribution βθ"), tuple(rows), title, len(names), footnote)
