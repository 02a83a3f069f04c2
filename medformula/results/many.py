"""What the results of each() and of a grid's fit() share."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from medformula import storage
from medformula.analysis.request import requested
from medformula.analysis.tables import as_ratios, check_scale
from medformula.common.arguments import check_alpha, check_choice, check_count
from medformula.common.memory import explaining_memory
from medformula.common.wording import as_label, listing
from medformula.compiler import Compiled
from medformula.compiler.review.leaders import Subjects
from medformula.compiler.update.dimensions import EXPOSURE, GROUP, Dimensions
from medformula.errors import MedformulaError
from medformula.inference.record import REVISION
from medformula.many.cells import Cells, outline
from medformula.many.fitter import Fitter
from medformula.many.runner import Runner
from medformula.many.tables import (
    contrasts_apart,
    grid_notes,
    heterogeneity_table,
    remember_leaders,
    shares_clusters,
)
from medformula.notes import Note, runs, said
from medformula.report.article.writing import deliver
from medformula.report.content.cells import check_digits
from medformula.report.content.many import Cell, Tests, cell_name
from medformula.report.content.many_tables import key_sheet, many_summary, paper_table
from medformula.report.display import Shown
from medformula.report.formats.document import Article
from medformula.report.summary import Summary
from medformula.report.table import Table
from medformula.results import packing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Within = str | Sequence[str] | None


class ManyTests(Shown):
    """Its numbers and words need no data. Only `result` opens the model again."""

    _is_each: ClassVar[bool]
    _run: ClassVar[Callable[..., dict[int, Any]]]
    _record_type: ClassVar[Any]
    _stored_model: storage.State

    def __init__(
        self, cells: Cells, words: list[Cell], records: dict[int, Any], is_crossed: bool
    ) -> None:
        self._model = cells.model
        self._dimensions = cells.dimensions
        self._request = cells.request
        self._words = words
        self._records = records
        self._is_crossed = is_crossed
        self._revision = REVISION

    @classmethod
    @explaining_memory()
    def _of(
        cls, model: Compiled, dimensions: Dimensions, options: Mapping[str, Any], runner: Runner
    ) -> Self:
        model, request = requested(model, options)
        cells, labels = Cells(model, dimensions, request, cls._is_each), dimensions.cells
        shared, subjects = model.mediator_names.tolist(), {}

        def describe(at: int, fitter: Fitter) -> Cell:
            own, names = fitter.outline(), fitter.compiled.mediator_names.tolist()
            chosen = request.options_for(own.equations)
            exclusion = dimensions.exclusion(labels[at])
            subjects[at] = Subjects.of(own.equations)
            return Cell.of(own, shared if names == shared else names, chosen, exclusion)

        outlined = outline(cells, describe, runner)
        records, words = cls._run(cells, outlined, runner), dict(outlined.words)
        like = next(iter(words.values()))
        for at, failure in outlined.failures.items():
            terms = (labels[at][EXPOSURE],) if EXPOSURE in labels[at] else like.terms
            words[at] = Cell(like.roles, terms, shared, failure=failure)
        ordered = [words[at] for at in range(len(labels))]
        result = cls(cells, ordered, records, shares_clusters(cells))
        if cls._is_each:
            remember_leaders(result._tests().leading(None), subjects)
        return result

    @cached_property
    def _model(self) -> Compiled:
        return packing.unpack_model(self._stored_model)

    def _indirect(self, alpha: float, proportion: str, within: tuple[str, ...]) -> pd.DataFrame:
        """A row for each indirect effect, as `Tests` takes it."""
        raise NotImplementedError

    def tidy(
        self,
        alpha: float = 0.05,
        *,
        exponentiate: bool = False,
        proportion: str = "log",
        within: Within = None,
    ) -> pd.DataFrame:
        raise NotImplementedError

    def _own_notes(self, cell: int) -> Sequence[Note]:
        """Of the model in a cell."""
        raise NotImplementedError

    def _marked(self) -> Iterator[Note]:
        """Of the rows that have a warning, or no fit."""
        yield from ()

    def _tests(
        self,
        alpha: float = 0.05,
        proportion: str = "log",
        within: Within = None,
        cell: Mapping[str, Any] | None = None,
    ) -> Tests:
        axes = self._checked(alpha, proportion, within)
        table = self._indirect(alpha, proportion, axes)
        table.attrs = {"n_tests": int(table["p_value"].notna().sum())}
        chosen = dict(cell or {})
        if (term := chosen.pop("term", None)) is not None:
            check_choice("term", term, tuple(table["term"].unique()))
            table = table[table["term"] == term]
        table = table[table["cell"].isin(self._matching(chosen))]
        return Tests(table, self._words, self._dimensions.by, alpha, proportion, axes, self._notes)

    def _checked(self, alpha: float, proportion: str, within: Within) -> tuple[str, ...]:
        """The axes that `within` names."""
        check_alpha(alpha)
        check_scale(proportion, max((e.roles for e in self._words), key=lambda e: bool(e.ratio)))
        axes = (
            tuple(within) if isinstance(within, list | tuple) else (within,) * (within is not None)
        )
        for axis in axes:
            check_choice("within", axis, (*self._dimensions.entries, "term"))
        return tuple(dict.fromkeys(map(str, axes)))

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """With the labels of each row's `cell` in front."""
        labels = pd.DataFrame(self._dimensions.cells).take(table["cell"]).set_axis(table.index)
        return pd.concat([labels, table], axis=1)

    def _as_ratios(self, table: pd.DataFrame, names: list[str], exponentiate: bool) -> pd.DataFrame:
        """The public table. Where the outcomes' scales differ, a column says which each row has."""
        check_choice("exponentiate", exponentiate, (True, False))
        ratios = [each.roles.ratio or "" for each in self._words]
        if exponentiate and not any(ratios):
            as_ratios(table, self._words[0].roles)
        places = table.pop("cell")
        if exponentiate:
            is_ratio = np.array(ratios, bool)[places]
            with np.errstate(over="ignore"):
                table.loc[is_ratio, names] = np.exp(table.loc[is_ratio, names])
        if len(set(ratios)) > 1:
            scales = [("log " * (not exponentiate) + e) if e else "difference" for e in ratios]
            table.insert(table.columns.get_loc("estimate"), "scale", np.array(scales)[places])
        return table

    def _matching(self, labels: Mapping[str, Any]) -> list[int]:
        """The cells that have these labels."""
        entries = self._dimensions.entries
        for axis, label in labels.items():
            if axis not in entries:
                known = f" Its axes are {listing(entries)}." * bool(entries)
                raise MedformulaError(f"This result has no {axis}= to choose.{known}")
            if as_label(label) not in map(as_label, entries[axis]):
                known = listing(map(repr, entries[axis]), 8)
                raise MedformulaError(f"There is no {axis} {label!r}. The grid has {known}.")
        return [
            at
            for at, own in enumerate(self._dimensions.cells)
            if all(as_label(own[axis]) == as_label(label) for axis, label in labels.items())
        ]

    def _fitter(self, labels: Mapping[str, Any]) -> Fitter:
        cell, *others = self._matching(labels)
        if others:
            first, entries = self._dimensions.cells[cell], self._dimensions.entries
            example = ", ".join(
                f"{axis}={first[axis]!r}" for axis in first if len(entries[axis]) > 1
            )
            raise MedformulaError(f"Say which model of the grid, as in {example}.")
        return Cells(self._model, self._dimensions, self._request, self._is_each)[cell]

    def summary(
        self, alpha: float = 0.05, *, top: int = 10, proportion: str = "log", within: Within = None
    ) -> Summary:
        """Describe what was fitted and found, and list the `top` indirect effects."""
        check_count("top", top, least=0)
        return Summary(many_summary(self._tests(alpha, proportion, within), top))

    def table(
        self,
        alpha: float = 0.05,
        *,
        digits: int | None = None,
        top: int | None = None,
        proportion: str = "log",
        within: Within = None,
        **cell: Any,
    ) -> Table:
        """A table for a paper or its supplement: ``table().save("table_s1.xlsx")``.

        It has every row, or the `top` clearest. Labels such as ``outcome="Stroke"`` choose some
        models, and leave the q-values as they are. A workbook also gets a sheet with `tidy`.
        """
        check_count("top", 1 if top is None else top)
        tests = self._tests(alpha, proportion, within, cell)
        figures = self.tidy(alpha, proportion=proportion, within=within)
        sheets = {"Figures": figures, "Key": key_sheet(tests, figures)}
        return Table(paper_table(tests, top, digits), sheets)

    def report(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        title: str | None = None,
        alpha: float = 0.05,
        top: int = 20,
        digits: int | None = None,
        proportion: str = "log",
        within: Within = None,
    ) -> str | None:
        """Write the findings and methods as .docx or .html; with no path, return the HTML."""
        from medformula.report.article.many import many_article

        check_count("top", top)
        check_digits(digits)

        def article() -> Article:
            tests = self._tests(alpha, proportion, within)
            return many_article(tests, self._request.options, top, digits)

        return deliver(article, path, title)

    def heterogeneity(self) -> pd.DataFrame:
        """Test that the subgroups of `by` have the same indirect effect.

        Returns
        -------
        DataFrame
            A row for each set of effects that differ in their group alone: its labels, `n_groups`,
            Cochran's `statistic`, its `df`, `p_value`, and Benjamini and Hochberg's `q_value`.
        """
        if GROUP not in self._dimensions.entries:
            raise MedformulaError("heterogeneity() needs subgroups, as in grid(by='sex').")
        if self._is_crossed:
            warnings.warn(str(runs.groups_share_clusters()), stacklevel=2)
        keys = [axis for axis in self._dimensions.entries if axis != GROUP]
        keys += ["mediator", "term"] if self._is_each else ["term"]
        return heterogeneity_table(self._tests().table, keys)

    def plot_forest(
        self,
        ax: "Axes | None" = None,
        *,
        top: int = 20,
        alpha: float = 0.05,
        within: Within = None,
        **cell: Any,
    ) -> "Axes":
        """Draw the `top` indirect effects with their intervals, on `ax` or in a new figure."""
        from medformula.report import plots

        check_count("top", top)
        return plots.leading_forest(self._tests(alpha, "log", within, cell), top, ax)

    def plot_heatmap(
        self,
        ax: "Axes | None" = None,
        *,
        top: int = 40,
        value: str | None = None,
        alpha: float = 0.05,
        proportion: str = "log",
        within: Within = None,
        **cell: Any,
    ) -> "Axes":
        """Draw the indirect effects as colours, with a dot where q is below `alpha`.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default, in a new figure. It is returned.
        top : int, default 40
            How many mediators, after each(). The models take turns to choose their clearest.
        value : {"estimate", "proportion", "z"}, optional
            By default the estimate; or its z-score, if the models' effects have different units.
        """
        from medformula.report import plots

        check_count("top", top)
        check_choice("value", value, ("estimate", "proportion", "z", None))
        return plots.heatmap(self._tests(alpha, proportion, within, cell), top, value, ax)

    @property
    def notes(self) -> list[str]:
        """What holds for the whole. Each row's own warnings are in `tidy`."""
        return said(self._notes)

    @cached_property
    def _names(self) -> list[str]:
        by, roles = self._dimensions.by, self._words[0].roles
        return [cell_name(labels, by, roles) for labels in self._dimensions.cells]

    def _failure(self, cell: int) -> str:
        return self._words[cell].failure

    @cached_property
    def _notes(self) -> list[Note]:
        failures = {name: self._failure(at) for at, name in enumerate(self._names)}
        own = {
            name: tuple(dict.fromkeys((*self._words[at].notes, *self._own_notes(at))))
            for at, name in enumerate(self._names)
            if not failures[name]
        }
        return [*grid_notes(own, failures), *self._contrasts[1], *self._marked()]

    def _terms(self, cell: int) -> tuple[Sequence[str], Sequence[tuple[str, str]]]:
        """With the factors' reference levels."""
        return self._words[cell].terms, self._words[cell].roles.references

    @cached_property
    def _contrasts(self) -> tuple[list[tuple[str, ...]], list[Note]]:
        return contrasts_apart([self._terms(at) for at in range(len(self._words))])

    def _shown(self) -> Summary:
        return self.summary()

    def __getstate__(self) -> storage.State:
        is_open = "_model" in vars(self)
        return storage.stamp(
            model=packing.pack_model(self._model) if is_open else self._stored_model,
            dimensions=packing.pack_dimensions(self._dimensions),
            request=packing.pack_request(self._request),
            cells=list(map(packing.pack_cell, self._words)),
            records={at: record.stored() for at, record in self._records.items()},
            is_crossed=self._is_crossed,
            revision=self._revision,
        )

    def __setstate__(self, state: storage.State) -> None:
        state = storage.upgraded("many", state)
        self._stored_model = state["model"]
        self._dimensions = packing.unpack_dimensions(state["dimensions"])
        self._request = packing.unpack_request(state["request"])
        self._words = list(map(packing.unpack_cell, state["cells"]))
        self._records = {at: self._record_type.restore(own) for at, own in state["records"].items()}
        self._is_crossed = state["is_crossed"]
        self._revision = state["revision"]
