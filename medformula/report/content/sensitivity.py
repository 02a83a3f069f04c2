"""What a sensitivity analysis says."""

from typing import Any

import pandas as pd

from medformula.analysis.sensitivity import LATENT, WITHOUT, Robustness
from medformula.common.numbers import level
from medformula.common.wording import count
from medformula.notes import cautions, remarks
from medformula.report.content.cells import estimate_cells
from medformula.report.content.labels import contrasts, outcome_name, variable
from medformula.report.formats.document import Document, Notes, Paragraph, Part, Table

_RHO = (
    "A confounder of the mediators and the outcome makes their errors correlate. ρ is that "
    "correlation, for the combination of mediators that carries the effect. The fit assumes ρ = 0."
)
_E_VALUE = (
    " To explain the effect away, a confounder needs risk ratios as large as the E-value, with "
    "both the outcome and the exposure given the mediators."
)


def sensitivity_document(found: Robustness) -> Document:
    warnings = Notes(cautions(found.notes), "Warnings", warning=True)
    return Document(
        "Sensitivity to unmeasured confounding",
        (warnings, *sensitivity_parts(found, with_estimate=True)),
    )


def sensitivity_parts(found: Robustness, with_estimate: bool = False) -> list[Part]:
    without, latent = (found.table[found.table["analysis"] == kind] for kind in (WITHOUT, LATENT))
    parts: list[Part] = [_thresholds(found, with_estimate)]
    if len(without):
        table = without.assign(
            value=[variable(term, found.roles) for term in without["value"]],
            shown=without["rho"].map("{:z.2f}".format),
        )
        footnote = "The last column is the ρ that would move the effect as far."
        parts.append(
            _table(
                found,
                table,
                "Left out",
                "For scale: without each covariate",
                footnote,
                {"shown": "Like ρ"},
            )
        )
    if latent["value"].nunique() > 1:
        footnote = (
            "Batch and cell composition act on many mediators at once, and leading factors stand "
            "in "
            "for them. The exposure moves those too, so the interval widens."
        )
        parts.append(_table(found, latent, "Factors", "With latent factors", footnote, {}))
    sentences = (_sentence(found, row, without, latent) for row in _fitted(found).itertuples())
    return [*parts, Notes(remarks(found.notes)), Paragraph(" ".join(sentences), "For your paper")]


def _fitted(found: Robustness) -> pd.DataFrame:
    return _with_cells(found, found.fitted.reset_index())


def _with_cells(found: Robustness, table: pd.DataFrame) -> pd.DataFrame:
    cells = estimate_cells(
        table.assign(std_error=table["conf_high"] - table["estimate"]), found.roles.ratio
    )
    names = table["term"].map(contrasts(found.fitted.index, found.roles))
    return table.assign(name=names, point=[c[0] for c in cells], interval=[c[2] for c in cells])


def _table(
    found: Robustness,
    table: pd.DataFrame,
    first: str,
    title: str,
    footnote: str,
    more: dict[str, str],
) -> Table:
    names = {"value": first} | ({"name": "Term"} if len(found.fitted) > 1 else {})
    columns = (
        names
        | {
            "point": f"Indirect {found.roles.ratio or 'effect'}",
            "interval": f"{level(found.alpha)} interval",
        }
        | more
    )
    rows = _with_cells(found, table)[list(columns)].astype(str).itertuples(index=False, name=None)
    return Table(tuple(columns.values()), tuple(rows), title, len(names), footnote)


def _thresholds(found: Robustness, with_estimate: bool) -> Table:
    table, ratio = _fitted(found), found.roles.ratio
    effect = f"indirect {ratio or 'effect'}"
    rows, subject = {}, f"the {effect}"
    if with_estimate:
        rows[effect.capitalize()] = table["point"]
        rows[f"{level(found.alpha)} interval"] = table["interval"]
        subject = "it"
    rows |= {
        f"ρ at which {subject} vanishes": table["rho_zero"].map("{:z.2f}".format),
        f"ρ at which its interval reaches {1 if ratio else 0}": table["rho_interval"].map(
            lambda rho: f"{rho:.2f}" if rho else "does already"
        ),
    }
    if ratio:
        rows |= {
            "E-value": table["e_value"].map("{:.2f}".format),
            "E-value of its interval": table["e_value_interval"].map("{:.2f}".format),
        }
    return Table(
        ("", *table["name"]),
        tuple((name, *cells) for name, cells in rows.items()),
        f"How much confounding it would take, for {outcome_name(found.roles)}",
        footnote=_RHO + _E_VALUE * bool(ratio),
    )


def _sentence(found: Robustness, row: Any, without: pd.DataFrame, latent: pd.DataFrame) -> str:
    ratio = found.roles.ratio

    def figures(own: Any) -> str:
        return f"{own.point} ({level(found.alpha)} CI {own.interval[1:-1].replace(', ', ' to ')})"

    text = (
        f"The indirect {ratio or 'effect'} of {row.name}, {figures(row)}, would vanish if "
        "unmeasured "
        "confounding made the errors of the mediators and the outcome correlate at "
        f"{row.rho_zero:z.2f}"
    )
    if row.rho_interval:
        text += f", and would cease to be significant at {row.rho_interval:.2f}"
    if ratio:
        text += f" (E-value {row.e_value:.2f})"
    if len(own := without[without["term"] == row.term]):
        strongest = own.loc[own["rho"].abs().idxmax()]
        text += (
            f"; omitting {variable(strongest['value'], found.roles)}, the most influential "
            "measured covariate, "
            f"corresponds to {abs(strongest['rho']):.2f}"
        )
    own = _with_cells(found, latent[(latent["term"] == row.term) & latent["value"].isin((1, 2, 5))])
    if len(own):
        last = own.iloc[-1]
        text += f"; adjusted for {count(last['value'], 'latent factor')}, it was {figures(last)}"
    return text + "."
