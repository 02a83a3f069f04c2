"""The result of each(): every mediator alone."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from medformula.common.arguments import check_count
from medformula.common.wording import listing, nearest
from medformula.errors import MedformulaError
from medformula.inference.each.figures import WIDTH, Figures
from medformula.inference.estimands.mediators import Tested
from medformula.inference.testing.multiplicity import adafilter
from medformula.many.each import Rows, run_each
from medformula.many.positions import read_positions
from medformula.many.tables import proportion_columns, q_values
from medformula.notes import Note, runs, said
from medformula.report.content.many import BETWEEN
from medformula.results.fit import Result
from medformula.results.many import ManyTests, Within

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RATIOS = ["estimate", "conf_low", "conf_high", "direct", "total"]
_PRIVATE = ["beta_conf_low", "beta_conf_high", "theta_conf_low", "theta_conf_high", "dof"]


class EachResult(ManyTests):
    """Every mediator alone, from `Model.each` or `Grid.each`. It shows itself, and pickles."""

    _is_each = True
    _run = staticmethod(run_each)
    _record_type = Rows

    def tidy(
        self,
        alpha: float = 0.05,
        *,
        exponentiate: bool = False,
        proportion: str = "log",
        within: Within = None,
    ) -> pd.DataFrame:
        """The two paths and the indirect effect of each mediator, in the model's order.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level of the intervals.
        exponentiate : bool, default False
            Give `estimate`, its interval, `direct` and `total` as ratios. The rest stay as logs.
        proportion : {"log", "excess", "difference"}
            The scale of the proportion mediated; see `Result.proportion`.
        within : str or list of str, optional
            Axes of a grid, or "term", within which the q-values count the tests. By default they
            count the whole table.

        Returns
        -------
        DataFrame
            A row for each mediator and exposure term. `estimate` is the indirect effect. `p_value`
            is the larger of those of `beta` and `theta`, and `q_value` is AdaFilter's.
        """
        table = self._indirect(alpha, proportion, self._checked(alpha, proportion, within))
        return self._as_ratios(table.drop(columns=_PRIVATE), _RATIOS, exponentiate)

    def _indirect(self, alpha: float, proportion: str, within: tuple[str, ...]) -> pd.DataFrame:
        parts = [self._rows(cell) for cell in range(len(self._words))]
        table = self._labelled(pd.concat([names for names, _ in parts], ignore_index=True))
        found = Figures.unpacked(np.concatenate([numbers for _, numbers in parts]))
        effects, beta, theta = found.effects, found.beta, found.theta
        indirect = Tested(effects.part, np.sqrt(effects.part_variance), found.dof)
        is_ratio = np.array([bool(each.roles.ratio) for each in self._words])[table["cell"]]
        columns: dict[str, Any] = {"nobs": pd.array(found.nobs, "Int64")}
        for name, path in (("beta", beta), ("theta", theta)):
            columns[name] = path.values
            columns[f"{name}_std_error"] = path.errors
            columns[f"{name}_p_value"] = path.p_values
            columns |= path.interval(alpha, f"{name}_")
        columns |= {"estimate": indirect.values, "std_error": indirect.errors, "dof": found.dof}
        columns |= indirect.interval(alpha)
        columns |= {"direct": effects.whole - effects.part, "total": effects.whole}
        columns |= proportion_columns(effects, found.difference, is_ratio, proportion, alpha)
        table = table.assign(**columns, p_value=np.maximum(beta.p_values, theta.p_values))
        table["q_value"] = q_values(table, within, adafilter, "beta_p_value", "theta_p_value")
        table["note"] = table.pop("note")
        return table

    def _rows(self, cell: int) -> tuple[pd.DataFrame, np.ndarray]:
        """The rows' names and notes, and their packed figures."""
        words, terms = self._words[cell], self._contrasts[0][cell]
        p, q = len(words.names), len(terms)
        notes, numbers = np.full(p, words.failure, object), np.full((p, q, WIDTH), np.nan)
        if rows := self._records.get(cell):
            numbers = rows.numbers
            for at, own in rows.notes.items():
                notes[at] = " ".join(said(own))
        names = {
            "cell": cell,
            "mediator": np.repeat(np.array(words.names, object), q),
            "term": np.tile(np.array(terms, object), p),
            "note": notes.repeat(q),
        }
        return pd.DataFrame(names), numbers.reshape(-1, WIDTH)

    def _own_notes(self, cell: int) -> Sequence[Note]:
        return self._records[cell].shared

    def _marked(self) -> Iterator[Note]:
        marked: dict[bool, dict[str, Note]] = {True: {}, False: {}}
        for cell, rows in sorted(self._records.items()):
            for at, (first, *_) in rows.notes.items():
                name = BETWEEN.join(filter(None, (self._words[cell].names[at], self._names[cell])))
                marked[first.kind == runs.not_fitted.__name__][name] = first
        noun = "row" if self._dimensions.entries else "mediator"
        for has_failed, own in marked.items():
            if names := tuple(own):
                yield runs.marked_rows(has_failed, noun, len(names), names[:3], own[names[0]])

    def result(self, name: str, **cell: Any) -> Result:
        """One mediator's full result, fitted again; ``each[name]`` is the same.

        After a grid, say which model too: ``each.result("GDF15", outcome="Stroke")``.
        """
        fitter = self._fitter(cell)
        names = fitter.compiled.mediator_names
        if str(name) not in names:
            close = nearest(str(name), names.tolist()) or names[:3]
            raise MedformulaError(
                f"The model has no mediator {name!r}. It has {listing(map(repr, close))}, for one."
            )
        return Result(fitter.analyse(names.get_indexer([str(name)])))

    __getitem__ = result
    __iter__ = None  # or Python would iterate by asking for the mediators 0, 1, 2

    def plot_volcano(
        self,
        ax: "Axes | None" = None,
        *,
        top: int = 12,
        alpha: float = 0.05,
        within: Within = None,
        **cell: Any,
    ) -> "Axes":
        """Draw each p-value against its indirect effect, and name the `top` that were found.

        Like the other plots, it draws on `ax` or in a new figure, and takes labels such as
        ``outcome="Stroke"`` or ``term="smoking"`` that choose some of the rows.
        """
        from medformula.report import plots

        check_count("top", top, least=0)
        return plots.volcano(self._tests(alpha, "log", within, cell), top, ax)

    def plot_qq(self, ax: "Axes | None" = None, **cell: Any) -> "Axes":
        """Draw the p-values of β and of θ apart, against those expected of no effect."""
        from medformula.report import plots

        return plots.paths_qq(self._tests(cell=cell), ax)

    def plot_manhattan(
        self,
        positions: Any,
        ax: "Axes | None" = None,
        *,
        top: int = 10,
        alpha: float = 0.05,
        within: Within = None,
        **cell: Any,
    ) -> "Axes":
        """Draw the p-values along the genome, and name the `top` that were found.

        Parameters
        ----------
        positions : DataFrame or path
            An Illumina manifest; or a table with the mediators' names, and the columns `chromosome`
            and `position`.
        """
        from medformula.report import plots

        check_count("top", top, least=0)
        tests = self._tests(alpha, "log", within, cell)
        return plots.manhattan(tests, read_positions(positions, tests.table["mediator"]), top, ax)
