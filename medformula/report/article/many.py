"""The report of many tests: of each mediator, or of each model in a grid."""

from collections.abc import Iterator

from medformula.common.numbers import level
from medformula.common.wording import count, listing
from medformula.inference import Options
from medformula.inference.methods import METHODS
from medformula.report import plots
from medformula.report.article.checklist import CAUSAL, FOR_CAUSES
from medformula.report.article.figures import figure_of
from medformula.report.article.fit import Section, to_authors, versions
from medformula.report.article.prose import PAPER, software
from medformula.report.content.many import NOT_ADDITIVE, Tests
from medformula.report.content.many_tables import (
    about_scales,
    by_cell,
    described,
    facts,
    leading_table,
)
from medformula.report.content.paper import readers_warnings
from medformula.report.formats.document import Article, Facts, Figure, Monospaced, Notes, Paragraph


def many_article(tests: Tests, options: Options, top: int, digits: int | None) -> Article:
    results: Section = [Paragraph("Nothing could be fitted.")]
    if len(tests.fitted):
        results = [
            *([by_cell(tests)] if tests.is_each and tests.axes else []),
            leading_table(tests, tests.leading(top), digits),
            *[Paragraph(NOT_ADDITIVE)] * tests.is_each,
            *_figures(tests, top, digits),
        ]
    equations = dict.fromkeys(line for roles in tests.roles for line in roles.equations)
    sections: dict[str, Section] = {
        "": [readers_warnings(tests.notes, *tests.roles)],
        "Model": [Facts(facts(tests))],
        "Results": results,
        "Methods": [Paragraph(" ".join(_methods(tests)))],
        "Assumptions": [Notes(CAUSAL, FOR_CAUSES)],
        "For the authors": to_authors(tests.notes) if tests.notes else [],
        "Software": [versions(options), Monospaced(tuple(equations))],
    }
    subject = "Single mediators" if tests.is_each else "Mediation"
    title = f"{subject} of the effect of {tests.exposure} on {tests.outcome}"
    return Article(title, {name: parts for name, parts in sections.items() if parts})


def _figures(tests: Tests, top: int, digits: int | None) -> Iterator[Figure]:
    if tests.axes:
        yield figure_of(lambda ax: plots.heatmap(tests, top, None, ax), "The effects, by model.")
    elif tests.is_each:
        yield figure_of(
            lambda ax: plots.volcano(tests, 10, ax),
            "Each mediator's indirect effect, against the evidence for it.",
        )
    yield figure_of(
        lambda ax: plots.leading_forest(tests, top, ax, digits),
        f"The leading indirect effects, with {level(tests.alpha)} confidence intervals.",
    )
    if tests.is_each:
        yield figure_of(
            lambda ax: plots.paths_qq(tests, ax),
            "The p-values of each path, against those expected if no mediator had that path.",
        )


def _methods(tests: Tests) -> Iterator[str]:
    mediators = count(max(len(cell.names) for cell in tests.cells), "mediator")
    through = f"each of {mediators}" if tests.is_each else f"{mediators} together"
    yield (
        f"We split the effect of {tests.exposure} on {tests.outcome} into a direct effect and an "
        f"indirect one through {through}, with a linear model for each mediator."
    )
    for axis in tests.axes:
        labels = tests.labels[axis.capitalize()].unique()
        noun = "set of covariates" if axis == "covariates" else axis
        yield f"We fitted a model for each {noun}: {listing(labels, len(labels))}."
    if tests.axes:
        yield "All the models had the same scaling, knots and imputed mediators, if any."
    if not tests.is_each:
        for name, number in tests.fitted.drop_duplicates("cell")["method"].value_counts().items():
            source = f", based on {PAPER}" * METHODS[name].penalised
            yield f"The estimator of {count(number, 'model')} was {METHODS[name].title}{source}."
    yield from described(tests)
    yield from about_scales(tests)
    yield f"We report {level(tests.alpha)} confidence intervals and two-sided p-values."
    yield software(tests.notes)
