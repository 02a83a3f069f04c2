"""What a comparison of fits says."""

from collections.abc import Mapping, Sequence

import pandas as pd

from medformula.analysis.fitted import Analysis
from medformula.common.numbers import BLANK, format_pvalue, level
from medformula.common.wording import listing
from medformula.notes import Note, cautions, remarks
from medformula.report.content.cells import estimate_cells
from medformula.report.content.fit import method_and_errors
from medformula.report.content.labels import contrasts
from medformula.report.content.model import model_facts
from medformula.report.formats.document import Document, Facts, Notes, Table


def comparison_document(
    analyses: Mapping[str, Analysis], table: pd.DataFrame, notes: Sequence[Note], alpha: float
) -> Document:
    described = {name: _describe(analysis) for name, analysis in analyses.items()}
    first = next(iter(described.values()))
    same = [key for key in first if all(each.get(key) == first[key] for each in described.values())]
    differences = tuple(
        (name, ". ".join(f"{key}: {text}" for key, text in each.items() if key not in same))
        for name, each in described.items()
    )
    return Document(
        "Comparison of models",
        (
            Facts(tuple((key, first[key]) for key in same)),
            Notes(cautions(notes), "Warnings", warning=True),
            _side_by_side(analyses, table, alpha),
            Facts(differences if any(text for _, text in differences) else (), "How they differ"),
            Notes(remarks(notes)),
        ),
    )


def _describe(analysis: Analysis) -> dict[str, str]:
    design = analysis.design
    facts = model_facts(design.roles, design.equations, analysis.block_sizes, analysis.notes)
    method, errors = method_and_errors(analysis)
    own = {label: text for label, text in facts if label != "Events"}
    return own | {"Method": method, "Errors": errors}


def _side_by_side(analyses: Mapping[str, Analysis], table: pd.DataFrame, alpha: float) -> Table:
    ratios = {name: each.design.roles.ratio for name, each in analyses.items()}
    cells: dict[tuple[str, str, str], tuple[str, str, str]] = {}
    for ratio in set(ratios.values()):
        part = table[[ratios[name] == ratio for name in table["model"]]]
        keys = zip(part["model"], part["effect"], part["term"], strict=True)
        cells |= dict(zip(keys, estimate_cells(part, ratio), strict=True))
    terms = contrasts(table["term"].unique(), *(each.design.roles for each in analyses.values()))
    rows: list[tuple[str, ...]] = []
    for effect in table["effect"].unique():
        for term in terms:
            found = [cells.get((name, effect, term), (BLANK, "", "")) for name in analyses]
            label = effect.capitalize() + (f", {terms[term]}" if len(terms) > 1 else "")
            rows += [(label, *(each[0] for each in found)), ("", *(each[2] for each in found))]
    fits = analyses.values()
    rows += [
        ("p, no mediation", *(format_pvalue(each.estimate.test.pvalue) for each in fits)),
        ("Rows", *(f"{each.nobs:,}" for each in fits)),
        ("Mediators", *(f"{len(each.estimate.kept):,}" for each in fits)),
    ]
    if any(ratios.values()):
        events = (each.design.equations.outcome.n_events for each in fits)
        rows.insert(-1, ("Events", *(BLANK if each is None else f"{each:,}" for each in events)))
        rows.append(("Scale", *(ratio or "difference" for ratio in ratios.values())))
    return Table(
        ("Effect", *analyses),
        tuple(rows),
        "Effects" if len(terms) > 1 else f"Effects of {listing(terms.values())}",
        footnote=f"Under each estimate is its {level(alpha)} interval.",
        emphasis=tuple(range(0, 2 * len(terms), 2)),
    )
