"""What the summary of a scan says."""

from collections.abc import Sequence

import pandas as pd

from medformula.common.numbers import format_pvalue, level, span
from medformula.common.wording import count, listing
from medformula.compiler import Roles
from medformula.inference.methods import METHODS
from medformula.inference.testing.multiplicity import ADJUSTMENTS
from medformula.notes import Note, cautions, remarks
from medformula.report.content.cells import estimate_cells
from medformula.report.content.labels import contrasts
from medformula.report.content.model import Fact
from medformula.report.formats.document import Document, Facts, Notes, Table

_ALONE = (
    "Each set is fitted alone, so it also gets credit for mediators outside it that it "
    "correlates with."
)
_GIVEN = "Each set's effect is given all the other mediators."


def leading_sets(table: pd.DataFrame, top: int) -> pd.DataFrame:
    """The rows of the `top` fitted sets with the smallest p-values, in that order."""
    ranked = table.dropna(subset="p_value").sort_values("p_value", kind="stable")
    return ranked[ranked["set"].isin(ranked["set"].unique()[:top])]


def scan_document(
    table: pd.DataFrame,
    roles: Roles,
    rows_given: int,
    *,
    model: Sequence[Fact],
    conditional: bool,
    errors: str,
    adjust: str,
    alpha: float,
    top: int,
    notes: Sequence[Note],
) -> Document:
    sets = table.drop_duplicates("set")
    fitted = sets.dropna(subset="p_value")
    facts = list(model)
    if len(fitted):
        methods = fitted["method"].value_counts()
        used = listing(
            f"{METHODS[name].title} for {count(n, 'set')}" for name, n in methods.items()
        )
        found = count(int((fitted["p_adjusted"] < alpha).sum()), "set")
        facts += [
            ("Sets", f"{len(fitted):,} tested, of size {span(fitted['n_mediators'])}"),
            ("Rows", f"{span(fitted['nobs'])} used of {rows_given:,}"),
            ("Method", f"{used}; {errors}"),
            ("Found", f"{found} with p below {alpha:g} after the {ADJUSTMENTS[adjust]} adjustment"),
        ]
    shown = leading_sets(table, top)
    return Document(
        "Mediation scan",
        (
            Facts(tuple(facts)),
            Notes(cautions(notes), "Warnings", warning=True),
            *([_leading(shown, roles, conditional, alpha)] if len(shown) else []),
            Notes(remarks(notes)),
        ),
    )


def _leading(shown: pd.DataFrame, roles: Roles, conditional: bool, alpha: float) -> Table:
    shown = shown.assign(term=shown["term"].map(contrasts(shown["term"].unique(), roles)))
    several = shown["term"].nunique() > 1
    rows = tuple(
        (
            row.set if first else "",
            *([row.term] if several else []),
            f"{row.n_mediators:,}" if first else "",
            estimate,
            interval,
            format_pvalue(row.p_adjusted) if first else "",
        )
        for row, first, (estimate, _, interval) in zip(
            shown.itertuples(),
            ~shown["set"].duplicated(),
            estimate_cells(shown, roles.ratio),
            strict=True,
        )
    )
    names = ("Set", "Term") if several else ("Set",)
    return Table(
        (
            *names,
            "Size",
            f"Indirect {roles.ratio or ''}".strip(),
            f"{level(alpha)} interval",
            "Adj. p",
        ),
        rows,
        "Leading sets" if several else f"Leading sets, for {shown['term'].iloc[0]}",
        len(names),
        f"{_GIVEN if conditional else _ALONE} The intervals are not adjusted for the number of "
        "sets.",
        tuple(at for at, value in enumerate(shown["p_adjusted"]) if value < alpha),
    )
