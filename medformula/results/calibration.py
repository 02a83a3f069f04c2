"""The result of a calibration."""

import pandas as pd

from medformula import storage
from medformula.notes import said
from medformula.report.content.calibration import calibration_document
from medformula.report.display import Shown
from medformula.report.summary import Summary
from medformula.simulation.verdict import Verdict


class Calibration(Shown):
    """How the test behaved on plasmodes of one data set, from `Result.calibrate`."""

    def __init__(self, table: pd.DataFrame, term: str, alpha: float, replications: int) -> None:
        self._table, self._term, self._alpha, self._asked = table, term, alpha, replications
        self._verdict = Verdict.of(table, alpha, replications)

    def summary(self) -> Summary:
        """The verdict, the false-positive rates, the coverage and the power."""
        return Summary(calibration_document(self._verdict, self._term, self._alpha, self._asked))

    def tidy(self) -> pd.DataFrame:
        """A row for each scenario.

        Returns
        -------
        DataFrame
            `scenario`, the true indirect `effect`, `replications`, `rejection_rate` (false
            positives where the effect is 0, and power elsewhere), `coverage` and
            `direct_coverage`, each rate with its Monte Carlo standard error in a column `…_se`.
        """
        return self._table.copy()

    @property
    def detectable_effect(self) -> float:
        """The smallest indirect effect found with 80% power; NaN if none of those tried was."""
        return self._verdict.detectable_effect

    @property
    def notes(self) -> list[str]:
        """Each way in which the test did worse than it should, beyond chance."""
        return said(self._verdict.notes)

    def _shown(self) -> Summary:
        return self.summary()

    def __getstate__(self) -> storage.State:
        table = self._table.to_dict("list")
        return storage.stamp(table=table, term=self._term, alpha=self._alpha, asked=self._asked)

    def __setstate__(self, state: storage.State) -> None:
        state = storage.upgraded("calibration", state)
        table = pd.DataFrame(state["table"])
        Calibration.__init__(self, table, state["term"], state["alpha"], state["asked"])
