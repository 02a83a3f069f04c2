"""What a sensitivity analysis says."""

from collections.abc import Callable, Iterable, Iterator
from string import ascii_lowercase
from typing import Any

import pandas as pd

from medformula.analysis.sensitivity import LATENT, RHO, WITHOUT, Robustness
from medformula.common.numbers import level
from medformula.common.wording import listing
from medformula.notes import Note, cautions, remarks
from medformula.report.content.cells import paper_cells, signed
from medformula.report.content.labels import contrasts, outcome_name, variable
from medformula.report.formats.document import Document, Notes, Paragraph, Table

_RHO = (
    "A confounder of the mediators and the outcome makes their errors correlate. ρ is that "
    "correlation, for the combination of mediators that carries the effect. The fit assumes ρ = 0."
)
_E_VALUE = (
    " The E-value is the least risk ratio that a confounder needs, with both the outcome and the "
    "exposure given the mediators, to move the estimate or its interval to 1."
)
_LIKE_RHO = "“Like ρ” is the ρ that would move the estimate as far."
_FACTORS = (
    "Batch and cell composition act on many mediators at once, and latent factors stand in for "
    "them. The exposure moves those too, so the interval widens."
)
_MILD = 0.1  # the ρ that is quoted where there is no effect to explain away

Wording = Callable[[Iterable[Note]], tuple[str, ...]]


def sensitivity_document(found: Robustness) -> Document:
    return Document(
        "Sensitivity to unmeasured confounding",
        (
            Notes(cautions(found.notes), "Warnings", warning=True),
            *sensitivity_tables(found, None, cautions),
            Notes(remarks(found.notes)),
            Paragraph(sensitivity_in_words(found, None), "For your paper"),
        ),
    )


def sensitivity_tables(found: Robustness, digits: int | None, words: Wording) -> list[Table]:
    tables = [_thresholds(found, digits)]
    without, latent = (_rows(found, kind, digits) for kind in (WITHOUT, LATENT))
    if len(without):
        shown = without.assign(
            first=[variable(term, found.roles) for term in without["value"]],
            rho=without["rho"].map(_rho),
        )
        title, more = "For scale: without each covariate", {"rho": "Like ρ"}
        tables.append(_refits(found, shown, "Left out", more, title, _LIKE_RHO, words))
    if latent["value"].nunique() > 1:
        shown = latent.assign(first=latent["value"])
        tables.append(_refits(found, shown, "Factors", {}, "With latent factors", _FACTORS, words))
    return tables


def _rho(value: float) -> str:
    return signed(f"{value:z.2f}" if not 0 < abs(value) < 0.005 else f"{value:.1g}")


def _rows(found: Robustness, kind: str | None, digits: int | None) -> pd.DataFrame:
    """Those of one kind, or the fit's own, with their figures as text."""
    table = found.table[found.table["analysis"] == kind] if kind else found.fitted.reset_index()
    margins = table["conf_high"] - table["estimate"]
    cells = paper_cells(table.assign(std_error=margins), found.roles.ratio, digits)
    names = table["term"].map(contrasts(found.fitted.index, found.roles))
    return table.assign(name=names, point=[c[0] for c in cells], interval=[c[1] for c in cells])


def _refits(
    found: Robustness,
    table: pd.DataFrame,
    first: str,
    more: dict[str, str],
    title: str,
    footnote: str,
    words: Wording,
) -> Table:
    """A row's warnings are letters, which the footnote spells out."""
    names = {"first": first} | ({"name": "Term"} if len(found.fitted) > 1 else {})
    effect = f"Indirect {found.roles.ratio or 'effect'}"
    columns = names | {"point": effect, "interval": f"{level(found.alpha)} CI"} | more
    own = [words(found.warnings_of(row.analysis, row.value)) for row in table.itertuples()]
    texts = dict.fromkeys(text for each in own for text in each)
    letters = {text: ascii_lowercase[at % 26] * (1 + at // 26) for at, text in enumerate(texts)}
    if letters:
        table = table.assign(letters=[", ".join(map(letters.__getitem__, each)) for each in own])
        columns["letters"] = "Warnings"
        footnote += "".join(f" ({letter}) {text}" for text, letter in letters.items())
    rows = table[list(columns)].astype(str).itertuples(index=False, name=None)
    return Table(tuple(columns.values()), tuple(rows), title, len(names), footnote)


def _thresholds(found: Robustness, digits: int | None) -> Table:
    table, ratio = _rows(found, None, digits), found.roles.ratio
    none = 1 if ratio else 0
    rows = {
        f"Indirect {ratio or 'effect'}": table["point"],
        f"{level(found.alpha)} CI": table["interval"],
        f"ρ that moves the estimate to {none}": table["rho_zero"].map(_rho),
        f"ρ that moves its interval to {none}": table["rho_interval"].map(
            lambda rho: _rho(rho) if rho else "there already"
        ),
    }
    if ratio:
        rows |= {
            "E-value of the estimate": table["e_value"].map("{:.2f}".format),
            "E-value of its interval": table["e_value_interval"].map("{:.2f}".format),
        }
    return Table(
        ("", *table["name"]),
        tuple((name, *cells) for name, cells in rows.items()),
        f"How much confounding it would take, for {outcome_name(found.roles)}",
        footnote=_RHO + _E_VALUE * bool(ratio),
    )


def sensitivity_in_words(found: Robustness, digits: int | None) -> str:
    tables = {kind: _rows(found, kind, digits) for kind in (RHO, WITHOUT, LATENT)}
    sentences: list[str] = []
    for row in _rows(found, None, digits).itertuples():
        own = {kind: table[table["term"] == row.term] for kind, table in tables.items()}
        sentences += _confounding(found, row, own[RHO])
        sentences += _refitted(found, own[WITHOUT], own[LATENT])
    return " ".join(sentences)


def _confounding(found: Robustness, row: Any, curve: pd.DataFrame) -> Iterator[str]:
    ratio = found.roles.ratio
    none = 1 if ratio else 0
    yield (
        f"The indirect {ratio or 'effect'} of {row.name} was {row.point} "
        f"({level(found.alpha)} CI {row.interval})."
    )
    if not row.rho_interval:
        mild = curve[curve["rho"].abs().round(9) == _MILD].sort_values("estimate")["point"]
        yield (
            f"Its interval includes {none} even with no unmeasured confounding. A confounder that "
            "made the errors of the mediators and the outcome correlate at up to "
            f"ρ = ±{_MILD} would put the estimate between {listing(mild)}."
        )
        return
    of_estimate = f" (E-value {row.e_value:.2f})" if ratio else ""
    of_interval = f" (E-value {row.e_value_interval:.2f})" if ratio else ""
    yield (
        f"To move the estimate to {none}, an unmeasured confounder would have to give the errors "
        f"of the mediators and the outcome a correlation of ρ = {_rho(row.rho_zero)}{of_estimate}. "
        f"To make the interval include {none}, a correlation of ρ = {_rho(row.rho_interval)} would "
        f"be enough{of_interval}."
    )


def _refitted(found: Robustness, without: pd.DataFrame, latent: pd.DataFrame) -> Iterator[str]:
    if len(without):
        strongest = without.loc[without["rho"].abs().idxmax()]
        yield (
            f"For scale, leaving out {variable(strongest['value'], found.roles)}, the most "
            "influential measured covariate, moved the estimate as far as a correlation of "
            f"ρ = {_rho(abs(strongest['rho']))} would."
        )
    if len(latent) > 1:
        is_clear = (latent["conf_low"] > 0) | (latent["conf_high"] < 0)
        numbers, none = latent["value"], 1 if found.roles.ratio else 0
        which = (
            f"the interval excluded {none} only when their number was {_either(numbers[is_clear])}"
        )
        if is_clear.all() or not is_clear.any():
            which = f"{'every' if is_clear.all() else 'no'} interval excluded {none}"
        yield (
            f"With {listing(numbers)} latent factors the estimate was {listing(latent['point'])}, "
            f"and {which}."
        )
        if warned := [number for number in numbers if found.warnings_of(LATENT, number)]:
            yield f"There were further warnings when their number was {_either(warned)}."


def _either(numbers: Iterable[int]) -> str:
    return listing(numbers).replace(" and ", " or ")
