"""The words for many tests of an indirect effect: of each mediator, or of each model in a grid."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from medformula.common.numbers import span
from medformula.common.wording import as_label, count, listing
from medformula.compiler import Roles
from medformula.compiler.update.dimensions import AXES, EXPOSURE, GROUP
from medformula.inference import Options
from medformula.many.fitter import Outline
from medformula.notes import Note
from medformula.report.content.description import describe_design, errors_in_words
from medformula.report.content.labels import (
    condition,
    contrasts,
    exposure_name,
    mediator_names,
    named,
    outcome_name,
)
from medformula.report.content.model import Fact, model_facts

ADAFILTER = "AdaFilter (Wang, Gui, Su, Sabatti and Owen, Annals of Statistics 2022;50:1890)"
BETWEEN = " / "  # the labels of one row
NOT_ADDITIVE = (
    "Each mediator is fitted alone, so these effects do not add up to the effect of all the "
    "mediators together. A mediator that only correlates with a true one is found too."
)


@dataclass(frozen=True)
class Cell:
    """What is said of one model. It holds no subject's data."""

    roles: Roles
    terms: tuple[str, ...]
    names: Sequence[str]
    """Of the mediators."""
    facts: tuple[Fact, ...] = ()
    description: tuple[str, ...] = ()
    errors: str = ""
    rows_given: int = 0
    n_events: int | None = None
    notes: tuple[Note, ...] = ()
    failure: str = ""

    @classmethod
    def of(cls, outline: Outline, names: Sequence[str], options: Options, exclusion: Any) -> "Cell":
        """`exclusion` is the further subset of its outcome."""
        roles, equations, notes = outline.roles, outline.equations, outline.notes
        description = describe_design(roles, equations, options, notes)
        if exclusion is not None:
            rows = f"those with {condition(exclusion, roles)}" if isinstance(exclusion, str) else ""
            description.append(f"The outcome was analysed in {rows or 'a subset of its own'}.")
        return cls(
            roles,
            equations.terms,
            names,
            tuple(model_facts(roles, equations, outline.block_sizes, notes)),
            tuple(description),
            errors_in_words(roles, equations, options),
            outline.rows_given,
            equations.outcome.n_events,
            outline.cautions,
        )


def cell_name(labels: dict[str, Any], by: str | None, roles: Roles) -> str:
    return BETWEEN.join(
        f"{named(str(by), roles)} = {as_label(label)}" if axis == GROUP else label
        for axis, label in labels.items()
    )


@dataclass(frozen=True, eq=False)
class Tests:
    """What summaries, tables and plots show."""

    table: pd.DataFrame
    """A row for each indirect effect. Its column `cell` has the place in `cells`."""
    cells: Sequence[Cell]
    by: str | None
    alpha: float
    scale: str
    within: tuple[str, ...]
    notes: Sequence[Note]

    @property
    def is_each(self) -> bool:
        return "mediator" in self.table

    @cached_property
    def used(self) -> dict[int, Cell]:
        """The cells in the table that have a model."""
        places = self.table["cell"].unique().tolist()
        return {at: self.cells[at] for at in places if not self.cells[at].failure}

    @cached_property
    def roles(self) -> list[Roles]:
        return [cell.roles for cell in self.used.values() or self.cells]

    @cached_property
    def ratio(self) -> str | None:
        """What the effects are called, if all of them are ratios."""
        names = dict.fromkeys(each.ratio or "" for each in self.roles)
        return " or ".join(names) if all(names) else None

    @cached_property
    def axes(self) -> list[str]:
        """Those that tell the rows apart."""
        given = [axis for axis in AXES if axis in self.table]
        return [axis for axis in given if self.table[axis].nunique() > 1] or given * (
            not self.is_each
        )

    @cached_property
    def labels(self) -> pd.DataFrame:
        """The rows' names, with a column for each heading."""
        table, roles = self.table, self.roles
        columns = {axis.capitalize(): table[axis] for axis in self.axes}
        if GROUP in self.axes:
            names = {e: cell_name({GROUP: e}, self.by, roles[0]) for e in table[GROUP].unique()}
            columns["Group"] = table[GROUP].map(names)
        if self.is_each:
            columns["Mediator"] = mediator_names(table["mediator"].tolist(), roles[0])
        if any(len(cell.terms) > 1 for cell in self.used.values()):
            columns["Contrast"] = table["term"].map(contrasts(table["term"].unique(), *roles))
            if EXPOSURE in self.axes:  # whose label says all of an exposure with one term
                has_several = [len(self.cells[at].terms) > 1 for at in table["cell"]]
                columns["Contrast"] = columns["Contrast"].where(has_several, "")
        return pd.DataFrame(columns, table.index, dtype=object)

    def names(self, rows: pd.DataFrame, without: Sequence[str] = ()) -> list[str]:
        """Each row's name in one piece, with the mediator first."""
        labels = self.labels.loc[rows.index]
        headings = sorted(labels.columns.difference(without, False), key="Mediator".__ne__)
        return [BETWEEN.join(filter(None, each)) for each in labels[headings].to_numpy().tolist()]

    @cached_property
    def cell_names(self) -> dict[int, str]:
        first = self.table.drop_duplicates("cell")
        return dict(zip(first["cell"], self.names(first, ("Mediator", "Contrast")), strict=True))

    def briefly(self, cells: Sequence[str]) -> Sequence[str]:
        """Some cells' names; or their labels on one axis, if they are all the cells with those."""
        first = self.table.drop_duplicates("cell")
        first = first[first["cell"].isin(self.used)]
        is_named = first["cell"].map(self.cell_names).isin(cells)
        for axis in self.axes:
            labels = self.labels.loc[first.index, axis.capitalize()]
            if labels.isin(labels[is_named]).equals(is_named):
                return labels[is_named].unique().tolist()
        return cells

    @cached_property
    def fitted(self) -> pd.DataFrame:
        return self.table.dropna(subset="p_value")

    def leading(self, top: int | None) -> pd.DataFrame:
        """Mediators in order of evidence; or the clearest models, in the grid's order."""
        ranked = self.fitted.sort_values(["q_value", "p_value"], kind="stable")[:top]
        return ranked if self.is_each else ranked.sort_index()

    def ratios(self, rows: pd.DataFrame) -> list[str | None]:
        return [self.cells[at].roles.ratio for at in rows["cell"].tolist()]

    @property
    def exposure(self) -> str:
        names = dict.fromkeys(exposure_name(e.terms, e.roles) for e in self.used.values())
        return listing(names) if len(names) < 4 else count(len(names), "exposure")

    @property
    def outcome(self) -> str:
        names = dict.fromkeys(map(outcome_name, self.roles))
        if "outcome" in self.table:
            names = dict.fromkeys(self.table["outcome"].unique())
        return listing(names) if len(names) < 3 else count(len(names), "outcome")

    @property
    def family_of_tests(self) -> str:
        """What the q-values allow for."""
        if self.within:
            words = {"covariates": "set of covariates", "term": "exposure term"}
            return f"within each {listing(words.get(axis, axis) for axis in self.within)}"
        return f"over all {count(self.table.attrs['n_tests'], 'test')}"

    def about_tests(self) -> Iterator[str]:
        if self.is_each:
            yield (
                "Each mediator was analysed alone, without a penalty, on the rows that have it "
                f"(n = {span(self.fitted['nobs'])}). Its p-value is the larger of those of its two "
                "paths: from the exposure to the mediator (β), and from the mediator to the "
                "outcome (θ)."
            )
        rule = ADAFILTER if self.is_each else "Benjamini and Hochberg's rule"
        yield (
            f"The q-values control the false discovery rate {self.family_of_tests}, by {rule}. The "
            "intervals are not adjusted."
        )
