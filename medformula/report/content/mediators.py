"""The tables of single mediators in a summary."""

import numpy as np
import pandas as pd

from medformula.analysis.findings import Findings
from medformula.analysis.fitted import Analysis
from medformula.common.numbers import format_number, format_numbers, level
from medformula.common.wording import count
from medformula.equations import Estimand
from medformula.notes import said
from medformula.report.content.cells import paper_p, with_interval
from medformula.report.content.labels import contrasts, mediator_names
from medformula.report.formats.document import Paragraph, Part, Table

_FEWEST, _MOST = 10, 50  # rows of tested mediators, for each term


def leading_mediators(findings: Findings, top: int, details: bool = True) -> Part:
    title, table, analysis = "Leading mediators", findings.mediators, findings.analysis
    table, is_penalised = table[table["selected"]], analysis.estimate.method.penalised
    if table.empty:
        return Paragraph("The lasso selected no mediator as a predictor of the outcome.", title)
    if not details:
        leads = " These are leads, not findings." * is_penalised
        footnote = f"β: exposure on mediator. θ: mediator on outcome.{leads}"
        return _largest(table, analysis, top, title, footnote)
    footnote = _coefficients(analysis)
    if is_penalised:
        footnote += (
            " θ is shrunk towards zero, so the products do not add up to the indirect effect. "
            "These are leads, and have not been tested."
        )
    elif analysis.design.equations.sampling.estimand is Estimand.DIFFERENCE or analysis.pooling:
        footnote += " The products add up to the indirect effect only roughly."
    else:
        footnote += " The products of all mediators add up to the indirect effect."
    return _largest(table, analysis, top, title, footnote)


def _coefficients(analysis: Analysis) -> str:
    ratio = analysis.design.roles.ratio
    return (
        "β is the exposure's effect on the mediator, and θ that of one unit of the mediator on "
        "the outcome, given the others"
        + ", at the exposed level" * analysis.design.equations.interacts
        + (f", as a log {ratio}." if ratio else ".")
    )


def tested_mediators(findings: Findings) -> Table:
    """Every discovery, and enough of the others to show what came next."""
    analysis, alpha, table = findings.analysis, findings.alpha, findings.tested_mediators
    roles, several = analysis.design.roles, len(analysis.terms) > 1
    rows: list[tuple[str, ...]] = []
    found: list[int] = []
    for term, label in contrasts(analysis.terms, roles).items():
        own = table[table["term"] == term] if several else table
        number = min(int((own["q_value"] < alpha).sum()), _MOST)
        found += range(len(rows), len(rows) + number)
        own = own.head(max(number, _FEWEST))
        rows += [
            (
                name,
                *[label] * several,
                with_interval(row.beta, row.beta_conf_low, row.beta_conf_high),
                with_interval(row.theta_debiased, row.theta_conf_low, row.theta_conf_high),
                with_interval(row.product, row.product_conf_low, row.product_conf_high),
                paper_p(row.p_value),
                paper_p(row.q_value),
            )
            for name, row in zip(mediator_names(own.index, roles), own.itertuples(), strict=True)
        ]
    discovered = table.index[table["q_value"] < alpha].nunique()
    footnote = (
        f"Of {count(len(analysis.estimate.kept), 'mediator')}, {discovered or 'none'} had a "
        f"q-value below {alpha:g}{' (in bold)' * bool(found)}."
        + " The table shows those with the smallest."
        * (len(rows) < len(table))
        + f" {_coefficients(analysis)} The p-value is the larger of theirs. The q-value adjusts it "
        "for the false discovery rate; the intervals are not adjusted."
    )
    names, interval = ("Mediator", "Exposure")[: 1 + several], f"({level(alpha)} CI)"
    columns = (*names, f"β {interval}", f"θ {interval}", f"βθ {interval}", "p-value", "q-value")
    title = "Single mediators, in order of evidence"
    return Table(columns, tuple(rows), title, len(names), footnote, tuple(found))


def _largest(table: pd.DataFrame, analysis: Analysis, top: int, title: str, footnote: str) -> Table:
    several = len(analysis.terms) > 1
    # Terms can be in different units, so each gets its own share of the rows.
    parts = [table[table["term"] == term] for term in analysis.terms] if several else [table]
    rows: list[tuple[str, ...]] = []
    for part in parts:
        order = np.argsort(-part["contribution"].abs().to_numpy(), kind="stable")
        shown = part.iloc[order[: max(top // len(parts), 1)]]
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
    theta = "θ (log)" if analysis.design.roles.ratio else "θ"
    return Table((*names, "β", theta, "Product βθ"), tuple(rows), title, len(names), footnote)


def mediator_sheets(
    table: pd.DataFrame, analysis: Analysis, alpha: float
) -> dict[str, pd.DataFrame]:
    """Tested mediators with the evidence first and each interval by its estimate, and a key."""
    roles, interval = analysis.design.roles, f"{level(alpha)} interval, not adjusted"
    scale = f", as a log {roles.ratio}" if roles.ratio else ""
    meanings = {
        "mediator": "The column's name",
        "label": "Its label",
        "term": "The exposure's term",
        "q_value": "Report those below 0.05, for a false discovery rate of 5%",
        "p_value": "The larger of the p-values of beta and theta_debiased, not adjusted",
        "beta": "The exposure's effect on the mediator",
        "beta_conf_low": f"The lower end of its {interval}",
        "beta_conf_high": "The upper end",
        "beta_std_error": "Its standard error",
        "beta_p_value": "Its p-value",
        "theta_debiased": f"The effect of one unit on the outcome, given the others{scale}",
        "theta_conf_low": f"The lower end of its {interval}",
        "theta_conf_high": "The upper end",
        "theta_std_error": "Its standard error",
        "product": f"beta times theta_debiased: the effect through this mediator{scale}",
        "product_conf_low": f"The lower end of its {interval}",
        "product_conf_high": "The upper end",
        "product_std_error": "Its standard error",
        "theta": "The effect on the outcome in the fit; a lasso shrinks it, most often to 0",
        "selected": "Whether theta is not 0",
        "contribution": "beta times theta",
    }
    if (labels := mediator_names(table.index, roles)) != table.index.tolist():
        table = table.assign(label=labels)
    table = table.reset_index()
    key = [(name, meaning) for name, meaning in meanings.items() if name in table]
    key += [("Note", note) for note in said(analysis.notes)]
    return {
        "Mediators": table[[name for name in meanings if name in table]],
        "Key": pd.DataFrame(key, columns=["column", "meaning"]),
    }
