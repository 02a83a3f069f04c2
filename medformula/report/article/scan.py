"""The stand-alone HTML report of a scan."""

from collections.abc import Sequence

import pandas as pd

from medformula.common.wording import listing
from medformula.compiler import Roles
from medformula.inference import Options
from medformula.notes import Note
from medformula.notes.earlier import earlier_estimator
from medformula.report import plots
from medformula.report.article.figures import figure_of
from medformula.report.article.page import versions, whole_page
from medformula.report.article.prose import CAUSAL, software
from medformula.report.content.labels import outcome_name, variable
from medformula.report.formats.document import Document, Monospaced, Notes, Paragraph, Part


def scan_page(
    summary: Document,
    table: pd.DataFrame,
    roles: Roles,
    options: Options,
    about: str,
    notes: Sequence[Note],
    *,
    title: str | None,
    top: int,
    alpha: float,
) -> str:
    facts, _, *leading, remarks = summary.parts
    exposures, outcome = listing(variable(t, roles) for t in roles.exposures), outcome_name(roles)
    pictures = []
    if leading:
        pictures = [
            figure_of(
                lambda ax: plots.scan_forest(table, roles, top, alpha, ax),
                "The indirect effect through the leading sets.",
            ),
            figure_of(
                lambda ax: plots.scan_qq(table, ax),
                "Each set's p-value, against that expected with no mediation. The band assumes "
                "independent sets.",
            ),
        ]
    methods = (
        "For each set of mediators, we tested whether it carries part of the effect of "
        f"{exposures} "
        f"on {outcome}. Small sets were fitted without a penalty, and large ones by a debiased "
        "lasso "
        f"based on Lin, Guo, Sun and Lin (arXiv:2310.05539). {about} "
        f"{software(earlier_estimator() in notes)}"
    )
    sections: dict[str, list[Part | str]] = {
        "Model": [facts, Monospaced(roles.equations)],
        "Results": [*leading, *pictures, remarks],
        "Methods": [Paragraph(methods)],
        "Assumptions": [Notes(CAUSAL, "For a causal reading, which the data alone cannot justify")],
        "Software": [versions(options)],
    }
    heading = f"A scan for mediators of the effect of {exposures} on {outcome}"
    return whole_page(heading if title is None else title, notes, sections)
