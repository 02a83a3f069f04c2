"""The stand-alone HTML report of one fit."""

import platform
from collections.abc import Sequence
from dataclasses import replace
from html import escape
from importlib.metadata import PackageNotFoundError, version

import pandas as pd

from medformula._version import __version__
from medformula.analysis.findings import Findings
from medformula.analysis.sensitivity import Robustness
from medformula.common.wording import listing
from medformula.errors import MedformulaError
from medformula.inference import Options
from medformula.notes import Note, cautions, remarks
from medformula.report.article import figures, prose, sample
from medformula.report.content import fit
from medformula.report.content.further import further_parts
from medformula.report.content.labels import outcome_name, variable
from medformula.report.content.sensitivity import sensitivity_parts
from medformula.report.formats.document import (
    Document,
    Facts,
    Monospaced,
    Notes,
    Paragraph,
    Part,
    printable,
)
from medformula.report.formats.html import ROOT_CLASSES, STYLESHEET, fragment

_TOP = 8
_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "formulaic", "patsy", "matplotlib")

# The images are black on white, fit to save and reuse. On a dark screen a filter turns their white
# into exactly the page's background.
_SHEET = """\
html { background: #fff; color: #1c1c1c; font: 15px system-ui, "Segoe UI", Arial, sans-serif; }
body { max-width: 54em; margin: 2.5em auto; padding: 0 1.2em; }
h1 { margin: 0 0 .8em; font-size: 1.7em; line-height: 1.2; }
h2 { margin: 1.8em 0 .8em; padding-bottom: .25em; font-size: 1.25em;
  border-bottom: 2px solid #4a90c2; }
li { margin-bottom: .25em; }
figure { margin: 1.5em 0; }
img { display: block; max-width: 100%; height: auto; }
figcaption { margin-top: .5em; font-size: .9em; opacity: .75; }
@media screen and (prefers-color-scheme: dark) {
  html { background: #1a1a1a; color: #e4e4e4; }
  img { filter: invert(.9) hue-rotate(180deg); }
}
@media print {
  html { font-size: 10pt; }
  body { max-width: none; margin: 0; }
  h2, h4 { break-after: avoid; }
  figure, .mf-table, .mf-facts, .mf-warning, li { break-inside: avoid; }
  img { max-height: 22cm; object-fit: contain; zoom: .8; }
  .medformula .mf-scroll { overflow: visible; }
}
"""


def page(
    findings: Findings,
    frames: Sequence[pd.DataFrame],
    robustness: Robustness | None,
    title: str | None = None,
) -> str:
    """Return a whole HTML document, in ASCII, that needs no other file."""
    if title is None:
        roles = findings.analysis.design.roles
        exposures = listing(variable(term, roles) for term in roles.exposures)
        title = f"Mediation of the effect of {exposures} on {outcome_name(roles)}"
    return whole_page(title, findings.notes, _sections(findings, frames, robustness))


def whole_page(title: str, notes: Sequence[Note], sections: dict[str, list[Part | str]]) -> str:
    if not isinstance(title, str):
        raise MedformulaError(f"title must be text, not {title!r}.")
    heading, body = escape(printable(Document(title, ())).title), []
    for name, parts in sections.items():
        shown = [part if isinstance(part, str) else fragment(part) for part in parts]
        body += ["<section>", f"<h2>{name}</h2>", *filter(None, shown), "</section>"]
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        '<head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta name="color-scheme" content="light dark">',
        f"<title>{heading}</title>",
        f"<style>\n{STYLESHEET}{_SHEET}</style></head>",
        f'<body><main class="{ROOT_CLASSES}">',
        f"<h1>{heading}</h1>",
        fragment(Notes(cautions(notes), "Warnings", warning=True)),
        *body,
        "</main></body></html>\n",
    ]
    return "\n".join(lines).encode("ascii", "xmlcharrefreplace").decode()


def _sections(
    findings: Findings, frames: Sequence[pd.DataFrame], robustness: Robustness | None
) -> dict[str, list[Part | str]]:
    """The parts under each heading. A string is HTML already."""
    analysis, alpha = findings.analysis, findings.alpha
    roles = analysis.design.roles
    examined: list[Part | str] = []
    if robustness:
        examined = [*sensitivity_parts(robustness)]
        examined[1:1] = [figures.sensitivity(robustness, term) for term in analysis.terms[:4]]
    sections: dict[str, list[Part | str]] = {
        "Model": [fit.header(analysis), Monospaced(roles.equations), figures.diagram(findings)],
        "Results": [
            fit.effects(findings),
            fit.verdict(findings),
            *fit.decomposition(findings),
            figures.effects(findings),
            *further_parts(frames, analysis),
        ],
        "Mediators": [
            fit.leading_mediators(findings, _TOP),
            *(figures.mediators(analysis, _TOP, term) for term in analysis.terms[:4]),
        ],
        "Sensitivity": examined,
        "Sample": [
            sample.flow(analysis),
            sample.by_exposure(analysis),
            *sample.covariates(analysis),
            Notes(remarks(findings.notes)),
        ],
        "Methods": [
            Paragraph(prose.methods(analysis, alpha, frames)),
            Paragraph(prose.details(analysis, alpha), "Technical details, for a supplement"),
        ],
        "Assumptions": [
            Notes(
                prose.causal_assumptions(analysis),
                "For a causal reading, which the data alone cannot justify",
            ),
            Notes(prose.statistical_assumptions(analysis), "For the estimates and intervals"),
        ],
        "Diagnostics": [replace(fit.diagnostics(analysis), title=""), figures.residuals(analysis)],
        "For the authors to supply": [
            Paragraph(
                "This report covers what software can know of the AGReMA guideline for reporting "
                "mediation analyses. Go through the guideline's checklist, and add these:"
            ),
            Notes(prose.left_to_authors(bool(robustness)), ""),
        ],
        "Software and references": [
            versions(analysis.options),
            Notes(prose.references(analysis), ""),
        ],
    }
    # A pooled result's single mediators and residuals would be those of one imputation.
    absent = ("Mediators", "Diagnostics") if analysis.pooling else ()
    return {name: parts for name, parts in sections.items() if parts and name not in absent}


def versions(options: Options) -> Facts:
    names = [*_LIBRARIES, *["cvxpy"] * options.uses_cvxpy, "scikit-learn"]
    libraries = ", ".join(f"{name} {_version(name)}" for name in names)
    made_with = f"medformula {__version__}, Python {platform.python_version()}"
    return Facts((("Software", made_with), ("Libraries", libraries)))


def _version(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:
        return "(version unknown)"
