"""The result of a grid's fit(): all the mediators together, in each cell."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from medformula.inference.effects import EFFECTS, ratio
from medformula.inference.estimands.mediators import Tested
from medformula.inference.testing.multiplicity import adjusted
from medformula.inference.testing.proportion import Share
from medformula.many.grid import Joint, analyse, run_grid
from medformula.many.tables import proportion_columns, q_values
from medformula.notes import Note, cautions
from medformula.report.summary import Summary
from medformula.results.fit import Result
from medformula.results.many import ManyTests, Within

_RATIOS = ["estimate", "conf_low", "conf_high"]


class GridResult(ManyTests):
    """The joint fit of every model of a grid, from `Grid.fit`. It shows itself, and it pickles."""

    _is_each = False
    _run = staticmethod(run_grid)
    _record_type = Joint

    def tidy(
        self,
        alpha: float = 0.05,
        *,
        exponentiate: bool = False,
        proportion: str = "log",
        within: Within = None,
    ) -> pd.DataFrame:
        """The indirect, direct and total effect of each model and exposure term.

        The arguments are those of `EachResult.tidy`.

        Returns
        -------
        DataFrame
            Each model's labels and the columns of `Result.tidy`. The `q_value` is Benjamini and
            Hochberg's, among effects of the same kind. The indirect effect has its `proportion`.
        """
        table = self._effects(alpha, proportion, self._checked(alpha, proportion, within))
        return self._as_ratios(table.drop(columns="dof"), _RATIOS, exponentiate)

    def _effects(self, alpha: float, proportion: str, within: tuple[str, ...]) -> pd.DataFrame:
        parts = [self._rows(cell, alpha, proportion) for cell in range(len(self._words))]
        counts = dict.fromkeys(("nobs", "n_events", "n_mediators"), "Int64")
        table = self._labelled(pd.concat(parts, ignore_index=True).astype(counts))
        found = q_values(table, (*within, "effect"), partial(adjusted, method="bh"), "p_value")
        table.insert(table.columns.get_loc("note"), "q_value", found)
        return table

    def _rows(self, cell: int, alpha: float, proportion: str) -> pd.DataFrame:
        record, terms = self._record(cell), self._contrasts[0][cell]
        q = len(terms)
        effects = Tested(*np.array(record.effects or np.full((3, 3 * q), np.nan)))
        shares = np.array(record.shares or np.full((2, len(Share._fields), q), np.nan))
        is_ratio = np.full(q, bool(self._words[cell].roles.ratio))
        columns = proportion_columns(
            Share(*shares[0]), Share(*shares[1]), is_ratio, proportion, alpha
        )
        return pd.DataFrame(
            {
                "cell": cell,
                "effect": np.repeat(EFFECTS, q),
                "term": terms * len(EFFECTS),
                "estimate": effects.values,
                "std_error": effects.errors,
                "statistic": np.nan if record.failure else ratio(effects.values, effects.errors),
                "p_value": effects.p_values,
                **effects.interval(alpha),
                "dof": effects.dof,
                **{name: pd.Series(own).reindex(range(3 * q)) for name, own in columns.items()},
                "nobs": record.nobs,
                "n_events": record.n_events,
                "n_mediators": record.n_mediators,
                "method": record.method,
                "note": record.failure or " ".join(cautions(record.notes)),
            }
        )

    def _indirect(self, alpha: float, proportion: str, within: tuple[str, ...]) -> pd.DataFrame:
        effects = self._effects(alpha, proportion, within)
        table, *others = (effects[effects["effect"] == e].reset_index(drop=True) for e in EFFECTS)
        for name, own in zip(EFFECTS[1:], others, strict=True):
            table[[name, f"{name}_conf_low", f"{name}_conf_high"]] = own[_RATIOS]
        return table

    def _record(self, cell: int) -> Joint:
        return self._records.get(cell) or Joint(self._words[cell].failure)

    def _failure(self, cell: int) -> str:
        return self._record(cell).failure

    def _own_notes(self, cell: int) -> Sequence[Note]:
        return self._record(cell).notes

    def _terms(self, cell: int) -> tuple[Sequence[str], Sequence[tuple[str, str]]]:
        record = self._record(cell)
        return super()._terms(cell) if record.failure else (record.terms, record.references)

    def summary(
        self, alpha: float = 0.05, *, top: int = 40, proportion: str = "log", within: Within = None
    ) -> Summary:
        """Describe what was fitted, and list the `top` indirect effects."""
        return super().summary(alpha, top=top, proportion=proportion, within=within)

    def result(self, **cell: Any) -> Result:
        """One model's full result, fitted again: ``result(outcome="Stroke", group="F")``."""
        return Result(analyse(self._fitter(cell)))
