"""The result of a calibration."""

import pandas as pd

from medformula import storage
from medformula.notes import said
from medformula.report.content.calibration import calibration_document
from medformula.report.display import Shown
from medformula.report.summary import Summary
from medformula.results.packing import pack_notes, unpack_notes
from medformula.simulation.verdict import Trials, Verdict


class Calibration(Shown):
    """How the test behaved on plasmodes of one data set, from `Result.calibrate`."""

    def __init__(self, trials: Trials) -> None:
        self._trials, self._verdict = trials, Verdict.of(trials)

    def summary(self) -> Summary:
        """The verdict, the false-positive rates, the coverage and the power."""
        return Summary(calibration_document(self._trials, self._verdict))

    def tidy(self) -> pd.DataFrame:
        """A row for each scenario.

        Returns
        -------
        DataFrame
            `scenario`, the true indirect `effect`, `replications`, `rejection_rate` (false
            positives where the effect is 0, and power elsewhere), `coverage` and
            `direct_coverage`, each rate with its Monte Carlo standard error in a column `…_se`.
        """
        return self._trials.table.copy()

    @property
    def detectable_effect(self) -> float:
        """The smallest indirect effect found with 80% power; NaN if none of those tried was."""
        return self._verdict.detectable_effect

    @property
    def adjusted_p_value(self) -> float:
        """The fit's p-value, or the chance of one as small under the worst null if that is more.

        It is never below one over the number of replications.
        """
        return self._verdict.adjusted_p_value

    @property
    def notes(self) -> list[str]:
        """Each way in which the test did worse than it should, beyond chance."""
        return said(self._verdict.notes)

    def _shown(self) -> Summary:
        return self.summary()

    def __getstate__(self) -> storage.State:
        table = self._trials.table.to_dict("list")
        notes = pack_notes(self._trials.superseded)
        return storage.stamp(trials=storage.plain(self._trials, table=table, superseded=notes))

    def __setstate__(self, state: storage.State) -> None:
        trials = storage.upgraded("calibration", state)["trials"]
        made = {
            "table": pd.DataFrame(trials["table"]),
            "superseded": unpack_notes(trials["superseded"]),
        }
        Calibration.__init__(self, Trials(**trials | made))
