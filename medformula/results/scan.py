"""The result of a scan."""

import os
from functools import cached_property, partial
from typing import TYPE_CHECKING

import pandas as pd

from medformula import storage
from medformula.analysis.tables import as_ratios
from medformula.common.arguments import check_choice, check_count
from medformula.common.numbers import span
from medformula.common.wording import count, listing, nearest
from medformula.errors import MedformulaError
from medformula.inference.methods import METHODS
from medformula.inference.testing.multiplicity import ADJUSTMENTS, ALIASES
from medformula.many.fitter import Fitter, Outline, Record, still_hold
from medformula.many.scan.sets import Sets
from medformula.many.scan.table import scan_notes, scan_table
from medformula.notes import Note, said
from medformula.report.article.writing import deliver
from medformula.report.content.description import describe_design, errors_in_words
from medformula.report.content.model import model_facts
from medformula.report.content.paper import sets_document
from medformula.report.content.scan import leading_sets, scan_document
from medformula.report.display import Shown
from medformula.report.formats.document import Article, Document
from medformula.report.summary import Summary
from medformula.report.table import Table
from medformula.results.fit import Result
from medformula.results.packing import (
    pack_model,
    pack_notes,
    pack_outline,
    pack_request,
    unpack_model,
    unpack_notes,
    unpack_outline,
    unpack_request,
)
from medformula.storage import revisions

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def adjustment(name: str) -> str:
    check_choice("adjust", name, (*ADJUSTMENTS, *ALIASES))
    return ALIASES.get(name, name)


class ScanResult(Shown):
    """One model fitted to many sets, from `Model.scan`. It shows itself, and it pickles."""

    def __init__(self, fitter: Fitter, sets: Sets, records: list[Record], adjust: str) -> None:
        self._fitter = fitter
        self._request = fitter.request
        self._conditional = fitter.conditional
        self._sets = sets
        self._records = records
        self._adjust = adjust

    @cached_property
    def _fitter(self) -> Fitter:
        """After a pickle is opened, a file of mediators is read only when a set is fitted again."""
        return Fitter.of(unpack_model(self._stored_model), self._request, self._conditional)

    @cached_property
    def _outline(self) -> Outline:
        return self._fitter.outline()

    def tidy(
        self, alpha: float = 0.05, *, adjust: str | None = None, exponentiate: bool = False
    ) -> pd.DataFrame:
        """The indirect effect through each set, in the order in which the sets were given.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level of the intervals.
        adjust : {"bonferroni", "holm", "bh", "by"}, optional
            Another adjustment than the scan's.
        exponentiate : bool, default False
            Give odds, rate or hazard ratios. `std_error` stays on the log scale.

        Returns
        -------
        DataFrame
            A row for each set and exposure term: `set`, `nobs`, `n_mediators`, `term`, `estimate`,
            `std_error`, `conf_low`, `conf_high`, `p_value` (the set's joint test), `p_adjusted`,
            `note`, `s_A`, `s_M`, `method`, and `n_unmatched` (members that match no mediator).
        """
        equations, roles = self._outline.equations, self._outline.roles
        chosen = self._adjust if adjust is None else adjustment(adjust)
        table = scan_table(self._sets, self._records, equations.terms, chosen, alpha)
        return as_ratios(table, roles, exponentiate)

    def summary(self, alpha: float = 0.05, *, top: int = 10) -> Summary:
        """Describe the scan, and list its `top` sets; those below `alpha` stand out."""
        check_count("top", top, least=0)
        outline = self._outline
        equations, roles = outline.equations, outline.roles
        document = scan_document(
            self.tidy(alpha),
            roles,
            outline.rows_given,
            # The whole block's complete rows play no part in a scan.
            model=model_facts(roles, equations, outline.block_sizes, outline.notes),
            conditional=self._conditional,
            errors=errors_in_words(roles, equations, self._request.options_for(equations)),
            adjust=self._adjust,
            alpha=alpha,
            top=top,
            notes=self._notes(),
        )
        return Summary(document)

    def table(self, alpha: float = 0.05, *, digits: int | None = None, top: int = 10) -> Table:
        """The `top` sets as a table for a paper, with `digits` decimals."""
        check_count("top", top)
        return Table(self._table(self.tidy(alpha), alpha, digits, top))

    def _table(self, table: pd.DataFrame, alpha: float, digits: int | None, top: int) -> Document:
        roles = self._outline.roles
        shown, fitted = leading_sets(table, top), table.dropna(subset="p_value")
        footnote = f"n = {span(fitted['nobs'])}. {self._about(table)}" if len(fitted) else ""
        if len(shown) < len(fitted):
            footnote += f" The {top:,} with the smallest p-values are shown."
        return sets_document(shown, roles, footnote, self._notes(), alpha, digits)

    def report(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        title: str | None = None,
        alpha: float = 0.05,
        top: int = 20,
        digits: int | None = None,
    ) -> str | None:
        """Write the scan and its `top` sets as .docx or .html; with no path, return the HTML."""
        return deliver(lambda: self._article(alpha, top, digits), path, title)

    def _article(self, alpha: float, top: int, digits: int | None) -> Article:
        from medformula.report.article.scan import scan_article

        summary, table = self.summary(alpha, top=top)._document, self.tidy(alpha)
        return scan_article(
            summary,
            self._table(table, alpha, digits, top),
            table,
            self._outline.roles,
            self._request.options,
            self._about(table),
            self._notes(),
            top=top,
            alpha=alpha,
            digits=digits,
        )

    def _about(self, table: pd.DataFrame) -> str:
        """What was fitted, for the table's footnote and for the methods."""
        tested = table.dropna(subset="p_value")["set"].nunique()
        equations, roles, notes = self._outline.equations, self._outline.roles, self._outline.notes
        options = self._request.options_for(equations)
        how = "given all the other mediators" if self._conditional else "alone"
        return (
            f"{' '.join(describe_design(roles, equations, options, notes))} Each set was fitted "
            f"{how}. P-values have the {ADJUSTMENTS[self._adjust]} adjustment for "
            f"{count(tested, 'set')}; intervals have none."
        )

    def result(self, name: str) -> Result:
        """The full result of one set, fitted again; ``scan[name]`` is the same."""
        names = self._sets.names
        if str(name) not in names:
            close = nearest(str(name), names) or names[:3]
            raise MedformulaError(
                f"The scan has no set {name!r}. It has, for one, {listing(map(repr, close))}."
            )
        return Result(self._fitter.analyse(self._sets.members[names.index(str(name))], str(name)))

    __getitem__ = result
    __iter__ = None  # or Python would iterate by asking for the sets 0, 1, 2

    def plot_qq(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the sets' p-values against those expected if no set mediated.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default, in a new figure. It is returned.
        """
        from medformula.report import plots

        return plots.scan_qq(self.tidy(), ax)

    def plot_forest(
        self, ax: "Axes | None" = None, *, top: int = 15, alpha: float = 0.05
    ) -> "Axes":
        """Draw the indirect effects of the leading sets, with their intervals.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default, in a new figure. It is returned.
        top : int, default 15
            How many sets.
        alpha : float, default 0.05
            One less the level of the intervals.
        """
        from medformula.report import plots

        check_count("top", top)
        roles = self._outline.roles
        return plots.scan_forest(self.tidy(alpha), roles, top, alpha, ax)

    @property
    def notes(self) -> list[str]:
        """What holds for the scan as a whole. Each set's own notes are in `tidy`."""
        return said(self._notes())

    def _notes(self) -> list[Note]:
        return [*self._outline.cautions, *scan_notes(self._sets, self._records)]

    def _shown(self) -> Summary:
        return self.summary()

    def __getstate__(self) -> storage.State:
        is_open = "_fitter" in vars(self)
        model = pack_model(self._fitter.compiled) if is_open else self._stored_model
        return storage.stamp(
            model=model,
            outline=pack_outline(self._outline) if model["reads_files"] else None,
            request=pack_request(self._request),
            sets=storage.plain(self._sets, notes=pack_notes(self._sets.notes)),
            records=[record.stored() for record in self._records],
            adjust=self._adjust,
            conditional=self._conditional,
        )

    def __setstate__(self, state: storage.State) -> None:
        stored_format = state.get("format", 0)
        state = storage.upgraded("scan", state)
        self._request = unpack_request(state["request"])
        self._conditional = state["conditional"]
        self._adjust = state["adjust"]
        self._records = records = [Record.restore(fields) for fields in state["records"]]
        notes = state["sets"]["notes"]
        if state.get("outline"):
            self._stored_model = state["model"]
            self._outline = unpack_outline(state["outline"])
        else:
            self._fitter = Fitter.of(unpack_model(state["model"]), self._request, self._conditional)
            methods = [METHODS[each.method] for each in records if not each.failure]
            holds = partial(still_hold, self._fitter, state["sets"]["members"], records)
            equations = self._fitter.contents()[1]
            notes = [*revisions.superseded_scan(stored_format, methods, equations, holds), *notes]
        self._sets = Sets(**state["sets"] | {"notes": unpack_notes(notes)})
