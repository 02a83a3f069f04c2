"""What a comparison of fits says."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from medformula.analysis import Analysis
from medformula.inference import EFFECTS
from medformula.report.document import Document, Facts, Notes, Table
from medformula.report.fit import errors_in_words, estimate_cells, level, method_in_words
from medformula.report.labels import contrasts, with_references
from medformula.report.model import role_facts
from medformula.report.notes import cautions, remarks
from medformula.report.numbers import MISSING, format_pvalue
from medformula.tables import effects_table
from medformula.wording import listing


def comparison_document(
    analyses: Mapping[str, Analysis], table: pd.DataFrame, alpha: float
) -> Document:
    described = {name: _describe(analysis) for name, analysis in analyses.items()}
    first = next(iter(described.values()))
    same = [key for key in first if all(each[key] == first[key] for each in described.values())]
    differences = tuple(
        (name, ". ".join(f"{key}: {text}" for key, text in each.items() if key not in same))
        for name, each in described.items()
    )
    return Document(
        "Comparison of models",
        (
            Facts(tuple((key, first[key]) for key in same)),
            Notes(tuple(comparison_cautions(analyses)), "Warnings", warning=True),
            _side_by_side(analyses, table, alpha),
            Facts(differences if len(same) < len(first) else (), "How they differ"),
            Notes(tuple(comparison_remarks(analyses))),
        ),
    )


def comparison_table(analyses: Mapping[str, Analysis], alpha: float) -> pd.DataFrame:
    """Where models differ in a reference level, each of its terms names its own."""
    unsettled, tables = _unsettled_references(analyses), []
    for name, analysis in analyses.items():
        table = effects_table(analysis, alpha)
        own = [pair for pair in analysis.design.roles.references if pair[0] in unsettled]
        table["term"] = list(with_references(table["term"], own))
        table.insert(0, "model", name)
        tables.append(table.assign(nobs=analysis.nobs))
    return pd.concat(tables, ignore_index=True)


def _unsettled_references(analyses: Mapping[str, Analysis]) -> list[str]:
    pairs = dict.fromkeys(p for each in analyses.values() for p in each.design.roles.references)
    return [factor for factor, times in Counter(factor for factor, _ in pairs).items() if times > 1]


def comparison_remarks(analyses: Mapping[str, Analysis]) -> list[str]:
    """Each thing that was dropped or changed, once, with the models that it was done to."""
    models: dict[str, list[str]] = {}
    for name, analysis in analyses.items():
        for remark in remarks(analysis):
            models.setdefault(remark, []).append(name)
    return [
        remark if len(names) == len(analyses) else f"{', '.join(names)}: {remark}"
        for remark, names in models.items()
    ]


def comparison_cautions(analyses: Mapping[str, Analysis]) -> list[str]:
    (first_name, first), *others = analyses.items()
    notes = []
    if differing := [name for name, analysis in others if not _same_rows(first, analysis)]:
        sizes = ", ".join(f"{name}: {analyses[name].nobs:,}" for name in (first_name, *differing))
        notes.append(
            f"The models used different rows ({sizes}), so a change in an effect may come from "
            "the rows and not from the model. To rule that out, fit them on the same subset."
        )
    if factors := _unsettled_references(analyses):
        notes.append(f"The reference level of {listing(factors)} differs between the models.")
    if len(outcomes := dict.fromkeys(a.design.roles.outcome for a in analyses.values())) > 1:
        notes.append(f"The outcomes differ ({listing(outcomes)}), and so may the effects' units.")
    return notes + [f"{name}: {note}" for name, each in analyses.items() for note in cautions(each)]


def _same_rows(one: Analysis, other: Analysis) -> bool:
    """By the values where a variable is shared, since the same rows can come in another frame."""
    first, second = one.design.regressors, other.design.regressors
    same_places = np.array_equal(first.rows, second.rows)
    if one.design.roles.outcome != other.design.roles.outcome:
        same_terms = first.terms == second.terms
        return same_places and (not same_terms or np.array_equal(first.exposure, second.exposure))
    if len(np.unique(first.outcome)) < one.nobs / 2:  # too few values to tell subjects apart
        return np.array_equal(first.outcome, second.outcome)
    return np.array_equal(np.sort(first.outcome), np.sort(second.outcome))


def _describe(analysis: Analysis) -> dict[str, str]:
    design = analysis.design
    return dict(role_facts(design.roles, analysis.block_sizes)) | {
        "Method": method_in_words(analysis),
        "Errors": errors_in_words(design.regressors, analysis.options),
    }


def _side_by_side(analyses: Mapping[str, Analysis], table: pd.DataFrame, alpha: float) -> Table:
    keys = zip(table["model"], table["effect"], table["term"], strict=True)
    cells = dict(zip(keys, estimate_cells(table), strict=True))
    terms = contrasts(table["term"].unique())
    rows: list[tuple[str, ...]] = []
    for effect in EFFECTS:
        for term in terms:
            found = [cells.get((name, effect, term), (MISSING, "", "")) for name in analyses]
            label = effect.capitalize() + (f", {terms[term]}" if len(terms) > 1 else "")
            rows += [(label, *(each[0] for each in found)), ("", *(each[2] for each in found))]
    fits = analyses.values()
    rows += [
        ("p, no mediation", *(format_pvalue(each.estimate.test.pvalue) for each in fits)),
        ("Rows", *(f"{each.nobs:,}" for each in fits)),
        ("Mediators", *(f"{len(each.estimate.kept):,}" for each in fits)),
    ]
    return Table(
        ("Effect", *analyses),
        tuple(rows),
        "Effects" if len(terms) > 1 else f"Effects of {listing(terms.values())}",
        footnote=f"Under each estimate is its {level(alpha)} interval.",
        emphasis=tuple(range(0, 2 * len(terms), 2)),
    )
