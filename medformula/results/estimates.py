"""What the result of one fit shares with a pooled one."""

import os
from typing import TYPE_CHECKING, Any

import pandas as pd

from medformula import storage
from medformula.analysis.findings import Findings
from medformula.analysis.fitted import Analysis
from medformula.analysis.sensitivity import examine
from medformula.analysis.tables import (
    as_ratios,
    blocks_table,
    decomposition_table,
    effects_table,
    proportions_table,
)
from medformula.common.arguments import check_count
from medformula.compiler import Roles
from medformula.files import write_atomically
from medformula.inference.testing.wald import JointTest
from medformula.notes import said
from medformula.report.content.fit import fit_document
from medformula.report.content.further import further_frames
from medformula.report.content.paper import effects_document
from medformula.report.display import Shown
from medformula.report.summary import Summary
from medformula.report.table import Table
from medformula.results.packing import pack_analysis, unpack_analysis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Estimates(Shown):
    """Effects with their covariance. It shows itself as its summary, and it pickles.

    `params`, `bse`, `tvalues`, `pvalues`, `conf_int` and `cov_params` are as in statsmodels, and
    are indexed by (effect, term).
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    def summary(self, alpha: float = 0.05, *, top: int = 5, also: Any = None) -> Summary:
        """Describe the fit.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level of the intervals.
        top : int, default 5
            How many leading mediators to list.
        also : DataFrame or list, optional
            What `by_block`, `bootstrap` or `marginal` gave, to show as well.

        Returns
        -------
        Summary
        """
        check_count("top", top, least=0)
        frames = further_frames(also, self._analysis)
        return Summary(fit_document(Findings.of(self._analysis, alpha), top, frames))

    def tidy(self, alpha: float = 0.05, *, exponentiate: bool = False) -> pd.DataFrame:
        """The indirect, direct and total effect of each exposure term.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level of the intervals.
        exponentiate : bool, default False
            Give odds, rate or hazard ratios. `std_error` stays on the log scale.

        Returns
        -------
        DataFrame
            With the columns effect, term, estimate, std_error, statistic, p_value, conf_low and
            conf_high.
        """
        return as_ratios(effects_table(self._analysis, alpha), self._roles, exponentiate)

    def table(self, alpha: float = 0.05, *, digits: int | None = None, also: Any = None) -> Table:
        """The effects alone, for a paper: ``result.table(digits=2).save("effects.docx")``.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level of the intervals.
        digits : int, optional
            The number of decimals. By default, those of the summary.
        also : DataFrame or list, optional
            What `by_block`, `bootstrap` or `marginal` gave, to show as well.

        Returns
        -------
        Table
        """
        frames = further_frames(also, self._analysis)
        return Table(effects_document(self._analysis, self.tidy(alpha), alpha, digits, frames))

    def report(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        title: str | None = None,
        alpha: float = 0.05,
        sensitivity: bool = True,
        also: Any = None,
    ) -> str | None:
        """Write the whole analysis as one self-contained HTML page.

        Parameters
        ----------
        path : path, optional
            The file to write. Without one, the page is returned as text.
        title : str, optional
        alpha : float, default 0.05
            One less the level of the intervals.
        sensitivity : bool, default True
            Include the sensitivity analysis, which takes a few more fits. A pooled result has none.
        also : DataFrame or list, optional
            What `by_block`, `bootstrap` or `marginal` gave, to show as well.
        """
        from medformula.report.article.page import page

        frames = further_frames(also, self._analysis)
        if self._analysis.splits_by_block and not any("block" in each for each in frames):
            frames[:0] = further_frames(blocks_table(self._analysis, alpha), self._analysis)
        examined = sensitivity and not self._analysis.pooling
        robustness = examine(self._analysis, alpha) if examined else None
        text = page(Findings.of(self._analysis, alpha), frames, robustness, title)
        if path is None:
            return text
        write_atomically(path, text)
        return None

    def plot_paths(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the path diagram, with the indirect and direct effects.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default, in a new figure. It is returned.
        """
        from medformula.report import plots

        analysis = self._analysis
        return plots.paths(analysis.design.roles, analysis.block_sizes, self.tidy(), ax)

    def plot_effects(self, ax: "Axes | None" = None, *, alpha: float = 0.05) -> "Axes":
        """Draw the effects and their intervals as a forest plot.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default, in a new figure. It is returned.
        alpha : float, default 0.05
            One less the level of the intervals.
        """
        from medformula.report import plots

        return plots.effects(self.tidy(alpha), [self._roles], alpha, ax)

    @property
    def test(self) -> JointTest:
        """The joint test of no mediation, with its `statistic` and `pvalue`."""
        return self._analysis.estimate.test

    @property
    def proportion_mediated(self) -> pd.DataFrame:
        """The indirect effect over the total, by term: `estimate`, `conf_low` and `conf_high`.

        The interval is Fieller's, at 95%. It is NaN where the total effect may be zero, and the
        estimate then means little. This is a ratio and not a share: it lies outside 0 to 1 when
        the direct and indirect effects have opposite signs.
        """
        return proportions_table(self._analysis)

    @property
    def family(self) -> str:
        """One of "gaussian", "binomial", "poisson", "cox", or "conditional" for matched sets."""
        return self._analysis.design.equations.outcome.family.name

    @property
    def n_events(self) -> int | None:
        """The number of events or cases, or the sum of the counts; None in a linear model."""
        return self._analysis.design.equations.outcome.n_events

    @property
    def _roles(self) -> Roles:
        return self._analysis.design.roles

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._analysis.nobs

    @property
    def n_mediators(self) -> int:
        """The number of mediators used."""
        return self._analysis.n_mediators

    @property
    def method(self) -> str:
        """The method used; never "auto"."""
        return self._analysis.estimate.method.name

    @property
    def cov_type(self) -> str:
        """The kind of standard error: "nonrobust", "HC1" or "cluster"."""
        return self._analysis.cov_type

    @property
    def notes(self) -> list[str]:
        """All that is doubtful, then all that was dropped or changed."""
        return said(self._analysis.notes)

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._indexed()["estimate"]

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self._indexed()["std_error"]

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self._indexed()["statistic"]

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, not adjusted for the number of terms; `test` is."""
        return self._indexed()["p_value"]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The 1 − `alpha` intervals: the lower ends in column 0, the upper in column 1."""
        return self._indexed(alpha)[["conf_low", "conf_high"]].set_axis([0, 1], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        index = self._indexed().index
        return pd.DataFrame(
            self._analysis.estimate.effects.covariance.copy(), index=index, columns=index
        )

    def _indexed(self, alpha: float = 0.05) -> pd.DataFrame:
        return self.tidy(alpha).set_index(["effect", "term"])

    def _shown(self) -> Summary:
        return self.summary()

    def __getstate__(self) -> storage.State:
        return pack_analysis(self._analysis)

    def __setstate__(self, state: storage.State) -> None:
        self._analysis = unpack_analysis(state)

    def decomposition(self, alpha: float = 0.05) -> pd.DataFrame:
        """The effects of a model with an interaction between the exposure and the mediators.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level of the intervals.

        Returns
        -------
        DataFrame
            Like `tidy`, with the effects `pure_indirect`, `mediated_interaction`, `total_indirect`,
            `pure_direct`, `total_direct` and `total`.
        """
        return decomposition_table(self._analysis, alpha)
