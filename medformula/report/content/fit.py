"""What the summary of one fit says."""

from collections.abc import Sequence

import pandas as pd

from medformula.analysis.findings import Findings
from medformula.analysis.fitted import Analysis
from medformula.common.numbers import (
    format_pvalue,
    format_share,
    level,
    p_equals,
)
from medformula.common.wording import count
from medformula.equations import Equations
from medformula.inference import Options
from medformula.inference.testing.proportion import Proportion
from medformula.notes import cautions, designs, remarks
from medformula.report.content.cells import estimate_cells
from medformula.report.content.further import further_parts
from medformula.report.content.labels import contrasts, named, outcome_name
from medformula.report.content.mediators import leading_mediators
from medformula.report.content.model import model_facts, role_facts, rows_used, survey_in_words
from medformula.report.formats.document import Document, Facts, Notes, Part, Table

_A_RATIO = (
    "This is a ratio, not a share. It goes above 100% where the direct effect may have the other "
    "sign, and below 0 where the indirect effect may."
)


def fit_document(findings: Findings, top: int = 5, frames: Sequence[pd.DataFrame] = ()) -> Document:
    analysis = findings.analysis
    return Document(
        "Mediation analysis",
        (
            header(analysis),
            Notes(cautions(findings.notes), "Warnings", warning=True),
            effects(findings),
            verdict(findings),
            *decomposition(findings),
            *further_parts(frames, analysis),
            *([leading_mediators(findings, top)] if top and not analysis.pooling else []),
            _imputations(findings) if analysis.pooling else diagnostics(analysis),
            Notes(remarks(findings.notes)),
        ),
    )


def header(analysis: Analysis) -> Facts:
    design = analysis.design
    errors = errors_in_words(design.equations, analysis.options)
    return Facts(
        (
            *role_facts(design.roles, analysis.block_sizes),
            *model_facts(design.equations, design.roles),
            ("Rows", rows_used(design.rows_given, design.rows_lost)),
            ("Method", f"{method_in_words(analysis)}; {errors}"),
        )
    )


def method_in_words(analysis: Analysis) -> str:
    options, method = analysis.options, analysis.estimate.method
    choices = {
        f"τ = {options.tau:g}": method.penalised and options.tau != 1,
        count(options.latent, "latent factor"): options.latent > 0,
        f"μ = {options.mu}": options.mu is not None,
        f"pilot {type(options.pilot).__name__}": options.pilot is not None,
    }
    if analysis.pooling:
        choices[f"pooled over {analysis.pooling.n_fits} imputations"] = True
    return ", ".join([method.title, *(text for text, made in choices.items() if made)])


def errors_in_words(equations: Equations, options: Options) -> str:
    if survey := survey_in_words(equations):
        return f"standard errors for {survey}"
    if n_clusters := equations.sampling.n_clusters:
        return f"standard errors clustered in {n_clusters:,} groups"
    usual = "classical" if equations.outcome.family.is_linear else "model-based"
    return f"{'robust (HC1)' if options.robust else usual} standard errors"


def effects(findings: Findings) -> Table:
    analysis, table = findings.analysis, findings.effects
    roles, terms = analysis.design.roles, analysis.terms
    labels, several = contrasts(terms, roles), len(terms) > 1
    cells: list[tuple[str, ...]] = list(estimate_cells(table))
    interval = f"{level(findings.alpha)} interval"
    headings: tuple[str, ...] = ("Estimate", "Std. error", interval)
    if roles.ratio:
        ratios = zip(estimate_cells(table, roles.ratio), cells, strict=True)
        cells = [(ratio, ends, log, error) for (ratio, _, ends), (log, error, _) in ratios]
        headings = (roles.ratio.capitalize(), interval, "Log", "Std. error")
    rows = tuple(
        (row.effect.capitalize(), *[labels[row.term]] * several, *own, format_pvalue(row.p_value))
        for row, own in zip(table.itertuples(), cells, strict=True)
    )
    names = ("Effect", "Term") if several else ("Effect",)
    return Table(
        (*names, *headings, "p-value"),
        rows,
        title=f"Effects of {'the exposure' if several else labels[terms[0]]} on "
        f"{outcome_name(roles)}",
        text_columns=len(names),
        footnote=_meaning(analysis),
        emphasis=tuple(range(len(terms))),
    )


def _meaning(analysis: Analysis) -> str:
    roles, equations = analysis.design.roles, analysis.design.equations
    step = "against the reference level" if roles.references else "for one unit of the exposure"
    if roles.references and len(roles.references) < len(roles.exposures):
        step = "against the reference level, or for one unit"
    if roles.holds:
        step += "; a further term, such as one with ×, is a change in that effect"
    kind = (
        "a risk difference"
        if equations.outcome.two_valued
        else f"a difference in {named(roles.outcome, roles)}"
    )
    if roles.ratio:
        kind = f"{'an' if roles.ratio[0] in 'aeiou' else 'a'} {roles.ratio}"
    return (
        "The indirect effect passes through the mediators; the direct effect is the rest. Each is "
        f"{kind}, {step}.{' ' + on_ratios(analysis) if roles.ratio else ''}"
    )


def on_ratios(analysis: Analysis) -> str:
    """When a ratio is a natural effect, and how the total relates to a plain regression."""
    equations = analysis.design.equations
    if equations.sampling.case_control:
        return (
            "The total is that of the regression without mediators, and the indirect ratio is it "
            "over the direct one: a natural indirect effect if the outcome is rare in the "
            "population, which means under 1%. A commoner one can show mediation that is not there"
            + ("." if equations.sampling.is_matched else ", unless prevalence= gives its share.")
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


def verdict(findings: Findings) -> Facts:
    analysis, alpha = findings.analysis, findings.alpha
    test, terms = analysis.estimate.test, analysis.terms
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
        _share(proportion, alpha, analysis.design.roles.ratio)
        for proportion in findings.proportions
    ]
    if len(terms) > 1:
        shares = [
            f"{term}: {share}"
            for term, share in zip(
                contrasts(terms, analysis.design.roles).values(), shares, strict=True
            )
        ]
    return Facts(
        (
            (
                "Test of no mediation",
                f"{p_equals(test.pvalue)} ({statistic}): {finding} of an indirect effect at the "
                f"{100 * alpha:g}% level",
            ),
            *(("" if at else "Proportion mediated", share) for at, share in enumerate(shares)),
            *[("", _A_RATIO)] * any(each.is_beyond_shares for each in findings.proportions),
        )
    )


def _share(proportion: Proportion, alpha: float, ratio: str | None) -> str:
    if proportion.interval is None:
        return "not given, since the total effect may be zero"
    if proportion.opposed:
        return "not given, since the direct and indirect effects have opposite signs"
    low, high = map(format_share, proportion.interval)
    scale = f" of the log {ratio}" if ratio else ""
    return f"{format_share(proportion.estimate)}{scale} ({level(alpha)} interval {low} to {high})"


def decomposition(findings: Findings) -> list[Part]:
    table, test, analysis = findings.decomposition, findings.interaction, findings.analysis
    if table is None or test is None:
        return []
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
        "Above, indirect is the total indirect effect, and direct the pure direct one."
    )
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


def _imputations(findings: Findings) -> Facts:
    assert findings.analysis.pooling
    worst = findings.effects.groupby("effect", sort=False)["fmi"].max()
    missing = ", ".join(f"{effect} {format_share(share)}" for effect, share in worst.items())
    number = f"{findings.analysis.pooling.n_fits}, pooled by Rubin's rules"
    return Facts((("Imputations", number), ("Missing information", missing)), "Pooling")


def diagnostics(analysis: Analysis) -> Facts:
    found = analysis.estimate
    of_all = f"of {len(found.kept):,}"
    beyond = "by 2 standard errors or more"
    how = "as selected by the lasso" if found.method.penalised else beyond
    items = [
        ("Moved by exposure (ŝ_A)", f"{found.n_moved:,} {of_all}, {beyond}"),
        ("Predict outcome (ŝ_M)", f"{found.n_selected:,} {of_all}, {how}"),
    ]
    if found.method.penalised:
        share = format_share(found.largest_share)
        items.append(("Heaviest row", f"{share} of the bias correction's variance"))
    return Facts(tuple(items), "Diagnostics")
