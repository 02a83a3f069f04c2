"""What the summary of one fit says."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from medformula.analysis.findings import Findings
from medformula.analysis.fitted import Analysis
from medformula.common.numbers import format_pvalue, format_share, level, p_equals
from medformula.common.wording import count
from medformula.equations import Estimand
from medformula.inference.effects import BIAS, MEDIATORS, OUTCOME, RIDGE, Variance
from medformula.notes import cautions, designs, remarks
from medformula.report.content.cells import estimate_cells, paper_cells
from medformula.report.content.description import errors_in_words, method_in_words
from medformula.report.content.further import further_parts
from medformula.report.content.labels import contrasts, exposure_name, outcome_name
from medformula.report.content.mediators import leading_mediators
from medformula.report.content.model import model_facts, rows_used
from medformula.report.content.proportion import share_in_words, why_no_share
from medformula.report.formats.document import Document, Facts, Notes, Part, Table

ORDINARY = "total, ordinary regression"
_PARTS = {
    OUTCOME: "outcome's noise",
    MEDIATORS: "mediators' noise",
    BIAS: "allowance for bias",
    RIDGE: "ridge",
}
_IN_BRIEF = "Indirect is through the mediators, and direct the rest. details=True says more."
_A_RATIO = (
    "This is a ratio, not a share. It goes above 100% where the direct effect may have the other "
    "sign, and below 0 where the indirect effect may."
)


def fit_document(
    findings: Findings, top: int, frames: Sequence[pd.DataFrame], details: bool
) -> Document:
    analysis = findings.analysis
    has_leaders = top and analysis.has_single_mediators
    return Document(
        "Mediation analysis",
        (
            header(analysis),
            Notes(cautions(analysis.notes), "Warnings", warning=True),
            _effects(findings, details),
            verdict(findings, details),
            *decomposition(findings, details),
            *further_parts(frames, analysis),
            *([leading_mediators(findings, top, details)] if has_leaders else []),
            *([diagnostics(findings)] if details else []),
            Notes(remarks(note for note in analysis.notes if details or not note.is_routine)),
        ),
    )


def header(analysis: Analysis) -> Facts:
    design = analysis.design
    return Facts(
        (
            *model_facts(design.roles, design.equations, analysis.block_sizes, analysis.notes),
            ("Rows", rows_used(design.rows_given, design.rows_lost)),
            ("Method", "; ".join(method_and_errors(analysis))),
        )
    )


def method_and_errors(analysis: Analysis) -> tuple[str, str]:
    design, options = analysis.design, analysis.options
    method = method_in_words(analysis)
    if options.latent:
        method += f", {count(options.latent, 'latent factor')}"
    if analysis.pooling:
        method += f", pooled over {analysis.pooling.n_fits} imputations"
    return method, errors_in_words(design.roles, design.equations, options)


def with_ordinary(findings: Findings, digits: int | None = None) -> pd.DataFrame:
    """The effects, and the ordinary regression's total if it would print otherwise than ours."""
    table, ordinary = findings.effects, findings.ordinary
    if ordinary is None:
        return table
    ratio, total = findings.analysis.design.roles.ratio, table[table["effect"] == "total"]
    ours, theirs = (paper_cells(each, ratio, digits) for each in (total, ordinary))
    if [estimate for estimate, _ in ours] == [estimate for estimate, _ in theirs]:
        return table
    return pd.concat([table, ordinary.assign(effect=ORDINARY)], ignore_index=True)


def _effects(findings: Findings, details: bool) -> Table:
    analysis, table = findings.analysis, with_ordinary(findings)
    roles, terms = analysis.design.roles, analysis.terms
    labels, several = contrasts(terms, roles), len(terms) > 1
    cells: list[tuple[str, ...]] = list(estimate_cells(table))
    interval = f"{level(findings.alpha)} interval"
    headings: tuple[str, ...] = ("Estimate", "Std. error", interval)
    if roles.ratio:
        ratios = zip(estimate_cells(table, roles.ratio), cells, strict=True)
        cells = [(ratio, ends, *logs[:2] * details) for (ratio, _, ends), logs in ratios]
        headings = (roles.ratio.capitalize(), interval, *("Log", "Std. error") * details)
    rows = tuple(
        (row.effect.capitalize(), *[labels[row.term]] * several, *own, format_pvalue(row.p_value))
        for row, own in zip(table.itertuples(), cells, strict=True)
    )
    names = ("Effect", "Term") if several else ("Effect",)
    return Table(
        (*names, *headings, "p-value"),
        rows,
        title=f"Effects of {exposure_name(terms, roles)} on {outcome_name(roles)}",
        text_columns=len(names),
        footnote=meaning(analysis) if details else _IN_BRIEF,
        emphasis=tuple(range(len(terms))),
    )


def meaning(analysis: Analysis) -> str:
    roles, equations = analysis.design.roles, analysis.design.equations
    step = "against the reference level" if roles.references else "for one unit of the exposure"
    if roles.references and len(roles.references) < len(roles.exposures):
        step = "against the reference level, or for one unit"
    if roles.holds:
        step += "; a further term, such as one with ×, is a change in that effect"
    kind = (
        "a risk difference"
        if equations.outcome.two_valued
        else f"a difference in {outcome_name(roles)}"
    )
    if roles.ratio:
        kind = f"{'an' if roles.ratio[0] in 'aeiou' else 'a'} {roles.ratio}"
    return (
        "The indirect effect passes through the mediators; the direct effect is the rest. Each is "
        f"{kind}, {step}.{' ' + _on_ratios(analysis) if roles.ratio else ''}"
    )


def _on_ratios(analysis: Analysis) -> str:
    """When a ratio is a natural effect, and how the total relates to a plain regression."""
    equations = analysis.design.equations
    if equations.sampling.estimand is Estimand.DIFFERENCE:
        return (
            "The total is that of the regression without mediators, and the indirect ratio is it "
            "over the direct one: a natural indirect effect if the outcome is rare in the "
            "population, which means under 1%. A commoner one can show mediation that is not there"
            + ("." if equations.sampling.is_matched else ", unless its prevalence is given.")
        )
    if any(note.kind == designs.not_a_shift.__name__ for note in analysis.notes):
        return (
            "The indirect ratio is that of a shift in the mediators' means, which does not "
            "describe these mediators. The total is the product of the two ratios."
        )
    if equations.is_collapsible:
        return (
            "If the exposure shifts only the mediators' means, the indirect ratio is the natural "
            "indirect effect, and the total, which is the product of the two, is near that of a "
            "regression without mediators."
        )
    return (
        "If the outcome is rare and the exposure shifts only the mediators' means, the indirect "
        "ratio is the natural indirect effect. The total is the product of the two; it holds the "
        "mediators' own variation fixed, so it tends to be further from 1 than in a regression "
        "without mediators."
    )


def verdict(findings: Findings, details: bool) -> Facts:
    analysis, alpha = findings.analysis, findings.alpha
    test, terms, roles = analysis.estimate.test, analysis.terms, analysis.design.roles
    if test.kind == "chi2":
        statistic = f"χ² = {test.statistic:.2f}, {test.df} df"
    elif analysis.n_tests < len(terms):
        statistic = f"χ² for each of {analysis.n_tests} exposures, then Bonferroni"
    elif len(terms) > 1:
        statistic = f"largest |z| = {test.statistic:.2f}, Bonferroni over {len(terms)} terms"
    else:
        statistic = f"|z| = {test.statistic:.2f}"
    finding = "evidence" if test.pvalue < alpha else "no clear evidence"
    shares = [
        share_in_words(each, alpha, findings.scale, roles.ratio) for each in findings.proportions
    ]
    if len(terms) > 1:
        shares = list(map("{}: {}".format, contrasts(terms, roles).values(), shares))
    shown = (each for each in findings.proportions if not why_no_share(each))
    is_odd = details and any(low < 0 or high > 1 for _, low, high in shown)
    return Facts(
        (
            (
                "Test of no mediation",
                f"{p_equals(test.pvalue)}{f' ({statistic})' * details}: {finding} of mediation "
                f"at the {100 * alpha:g}% level",
            ),
            *(("" if at else "Proportion mediated", share) for at, share in enumerate(shares)),
            *[("", _A_RATIO)] * is_odd,
        )
    )


def decomposition(findings: Findings, details: bool) -> list[Part]:
    if (test := findings.interaction) is None:
        return []
    table, analysis = findings.decomposition, findings.analysis
    labels, several = contrasts(analysis.terms, analysis.design.roles), len(analysis.terms) > 1
    rows = tuple(
        (
            row.effect.replace("_", " ").capitalize(),
            *[labels[row.term]] * several,
            *cells,
            format_pvalue(row.p_value),
        )
        for row, cells in zip(table.itertuples(), estimate_cells(table), strict=True)
        if row.effect != "total"
    )
    names = ("Effect", "Term") if several else ("Effect",)
    footnote = (
        "The pure indirect effect takes the mediators' effects at the reference level, and the "
        "total one those at the exposed level. The mediated interaction is their difference. "
    ) * details + "Above, indirect is the total indirect effect, and direct the pure direct one."
    columns = (*names, "Estimate", "Std. error", f"{level(findings.alpha)} interval", "p-value")
    return [
        Table(columns, rows, "With the interaction", len(names), footnote),
        Facts(
            (
                (
                    "Test of no mediated interaction",
                    f"{p_equals(test.pvalue)} (χ² = {test.statistic:.2f}, {test.df} df)",
                ),
            )
        ),
    ]


def hazards_test_in_words(analysis: Analysis) -> str:
    return (
        "Schoenfeld residuals of the exposure"
        + ", ignoring clusters" * bool(analysis.n_clusters)
        + "; median of the imputations" * bool(analysis.pooling)
    )


def diagnostics(findings: Findings) -> Facts:
    found, pooling, items = findings.analysis.estimate, findings.analysis.pooling, []
    if (p_value := findings.hazards_p_value) is not None:
        how = hazards_test_in_words(findings.analysis)
        items.append(("Proportional hazards", f"{p_equals(p_value)} ({how})"))
    if pooling:
        worst = findings.effects.groupby("effect", sort=False)["fmi"].max()
        missing = ", ".join(f"{effect} {format_share(share)}" for effect, share in worst.items())
        return Facts((*items, ("Missing information", missing)), "Diagnostics")
    of_all = f"of {len(found.kept):,}"
    beyond = "by 2 standard errors or more"
    how = "as selected by the lasso" if found.method.penalised else beyond
    items += [
        ("Moved by exposure (ŝ_A)", f"{found.n_moved:,} {of_all}, {beyond}"),
        ("Predict outcome (ŝ_M)", f"{found.n_selected:,} {of_all}, {how}"),
    ]
    if found.method.penalised:
        share = format_share(found.largest_share)
        items.append(("Heaviest row", f"{share} of the bias correction's variance"))
    if found.variance:
        items.append(("Variance of indirect", _variance_shares(found.variance, len(found.beta))))
    return Facts(tuple(items), "Diagnostics")


def _variance_shares(variance: Variance, q: int) -> str:
    """Of the indirect effects, whose rows come first; the mean share if there are several."""
    total = np.maximum(variance.total.diagonal()[:q], 1e-300)
    shares = {name: np.mean(part.diagonal()[:q] / total) for name, part in variance.parts.items()}
    return ", ".join(
        f"{shares[name]:.0%} {words}" for name, words in _PARTS.items() if name in shares
    )
