"""The result of a fit."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from medformula.analysis.bootstrap import Run, bootstrap_table, marginal_table
from medformula.analysis.tables import (
    as_ratios,
    influence_table,
)
from medformula.common.arguments import check_alpha, check_count
from medformula.report.content.labels import contrasts
from medformula.results.calibration import Calibration
from medformula.results.estimates import Estimates
from medformula.simulation.calibration import run_trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Result(Estimates):
    """A fitted model, from `Model.fit`. It shows itself as its summary, and it pickles.

    `params`, `bse`, `tvalues`, `pvalues`, `conf_int` and `cov_params` are as in statsmodels, and
    are indexed by (effect, term).
    """

    def influence(self) -> pd.DataFrame:
        """Each row's influence on each effect, in standard errors.

        That is the estimate less what it would be without the row. For a linear outcome with no
        interaction, it is exact under least squares, and for the total effect if the equations
        share their covariates; a lasso is taken to select the same mediators. In any other model
        it is an approximation, which can be a third too small for the strongest rows.

        Returns
        -------
        DataFrame
            The rows used, under the data's index, with a column for each (effect, term).
        """
        return influence_table(self._analysis)

    def bootstrap(
        self,
        replications: int = 2000,
        *,
        alpha: float = 0.05,
        seed: int = 0,
        n_jobs: int | None = -1,
        client: Any = None,
        progress: bool | None = None,
        exponentiate: bool = False,
    ) -> pd.DataFrame:
        """The effects with percentile intervals, for a fit without a lasso.

        It resamples subjects, clusters, matched sets or a survey's units, as the design requires.
        A resample that cannot be fitted is left out, with a warning.

        Parameters
        ----------
        replications : int, default 2000
        alpha : float, default 0.05
            One less the level of the intervals.
        seed : int, default 0
        n_jobs : int, default -1
            The number of cores; -1 is all. The figures do not depend on it.
        client : distributed.Client, optional
            Run on this Dask cluster.
        progress : bool, optional
            By default, a bar shows in a terminal or a notebook.
        exponentiate : bool, default False
            Give odds, rate or hazard ratios. `std_error` stays on the log scale.

        Returns
        -------
        DataFrame
            Like `tidy`, with the fit's own estimates. Its ``attrs["failed"]`` counts the resamples
            left out.
        """
        as_ratios(self.tidy(), self._roles, exponentiate)  # for its errors, before the long work
        run = Run(replications, alpha, seed, n_jobs, client, progress)
        return as_ratios(_warned(bootstrap_table(self._analysis, run)), self._roles, exponentiate)

    def marginal(
        self,
        replications: int = 1000,
        *,
        alpha: float = 0.05,
        seed: int = 0,
        n_jobs: int | None = -1,
        client: Any = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Natural effects as differences and ratios of risks or rates, averaged over the subjects.

        It is for logistic and Poisson fits without a lasso, of an exposure with levels. It holds
        for common outcomes and for two-valued mediators.

        Parameters
        ----------
        replications : int, default 1000
            Of the bootstrap that gives the intervals.
        alpha, seed, n_jobs, client, progress
            As in `bootstrap`.

        Returns
        -------
        DataFrame
            Like `tidy`, with a `scale` of "difference" or "ratio". A ratio's `std_error` is that of
            its log. ``attrs["reference"]`` is the risk or rate at the reference level.
        """
        run = Run(replications, alpha, seed, n_jobs, client, progress)
        return _warned(marginal_table(self._analysis, run))

    def calibrate(
        self,
        replications: int | None = None,
        *,
        alpha: float = 0.05,
        seed: int = 0,
        n_jobs: int | None = -1,
        client: Any = None,
        progress: bool | None = None,
    ) -> Calibration:
        """Find out whether this test can be trusted on these data, and what it can detect.

        It refits, with the same options, data sets that keep the exposure, the covariates and the
        mediators' residuals but have a known indirect effect: six kinds of null, and five sizes.

        Parameters
        ----------
        replications : int, optional
            For each of the eleven scenarios. By default 200, and up to 1,000 in those whose rates
            are still unclear.
        alpha : float, default 0.05
            The level of the test, and one less that of the intervals.
        seed : int, default 0
        n_jobs : int, default -1
            The number of cores; -1 is all. The figures do not depend on it.
        client : distributed.Client, optional
            Run on this Dask cluster.
        progress : bool, optional
            By default, a bar shows in a terminal or a notebook.

        Returns
        -------
        Calibration
        """
        check_count("replications", 1 if replications is None else replications)
        check_count("seed", seed, least=0)
        check_alpha(alpha)
        trials = run_trials(self._analysis, replications, alpha, seed, n_jobs, client, progress)
        label = contrasts([trials.term], self._analysis.design.roles)[trials.term]
        return Calibration(replace(trials, label=label))

    def plot_mediators(
        self, ax: "Axes | None" = None, *, top: int = 8, term: str | None = None
    ) -> "Axes":
        """Draw β̂ against θ̂, both standardised.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default, in a new figure. It is returned.
        top : int, default 8
            How many of the leading mediators to name.
        term : str, optional
            The exposure term whose β̂ is drawn; by default, the first.
        """
        from medformula.report import plots

        check_count("top", top, least=0)
        return plots.mediators(self._analysis, top, term, ax)

    def plot_residuals(self, ax: Any = None) -> Any:
        """Draw the outcome's residuals against its fitted values, and check their law.

        For a linear model the check is a normal QQ plot. For the others it sets the observed
        events against the expected, by tenths of the linear predictor.

        Parameters
        ----------
        ax : two matplotlib Axes, optional
            Where to draw; they are returned. One Axes gets the first plot alone.
        """
        from medformula.report import plots

        return plots.residuals(self._analysis, ax)

    @property
    def balanced_mediators(self) -> list[str]:
        """The mediators with the least penalty: those whose bias the direction corrects least."""
        return self._analysis.mediator_names.take(self._analysis.estimate.least_penalised).tolist()

    @property
    def diagnostics(self) -> pd.Series:
        """ŝ_A and ŝ_M, the number of `balanced_mediators`, λ, and the heaviest row's share."""
        found = self._analysis.estimate
        values = {
            "s_A": found.n_moved,
            "s_M": found.n_selected,
            "n_balanced": len(found.least_penalised),
            "lambda": found.tolerance,
            "largest_share": found.largest_share,
        }
        return pd.Series(values, dtype=object, name="diagnostics")


def _warned(table: pd.DataFrame) -> pd.DataFrame:
    """A frame shows no notes, so they are said now."""
    for text in table.attrs["warnings"]:
        warnings.warn(text, stacklevel=3)
    return table
