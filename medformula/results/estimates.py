"""What the result of one fit shares with a pooled one."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from medformula import storage
from medformula.analysis.findings import Findings
from medformula.analysis.fitted import Analysis
from medformula.analysis.sensitivity import examine
from medformula.analysis.tables import (
    as_ratios,
    blocks_table,
    check_scale,
    contrasts_table,
    decomposition_table,
    effects_table,
    mediators_table,
    proportions_table,
)
from medformula.common.arguments import check_alpha, check_choice, check_count, is_on
from medformula.compiler import Roles
from medformula.errors import MedformulaError
from medformula.inference.effects import JointTest
from medformula.inference.testing.multiplicity import AnyPath
from medformula.notes import said
from medformula.report.article.writing import deliver
from medformula.report.content.cells import check_digits
from medformula.report.content.fit import fit_document
from medformula.report.content.further import further_frames
from medformula.report.content.paper import effects_document
from medformula.report.display import Shown
from medformula.report.formats.document import Article
from medformula.report.summary import Summary
from medformula.report.table import Table
from medformula.results.packing import pack_analysis, unpack_analysis
from medformula.results.sensitivity import Sensitivity

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Estimates(Shown):
    """Effects with their covariance. It shows itself as its summary, and it pickles.

    `params`, `bse`, `tvalues`, `pvalues`, `conf_int` and `cov_params` are as in statsmodels, and
    are indexed by (effect, term).
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    def summary(
        self,
        alpha: float = 0.05,
        *,
        top: int = 5,
        also: Any = None,
        details: bool = False,
        proportion: str = "log",
    ) -> Summary:
        """Describe the fit, in about 40 lines.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level of the intervals.
        top : int, default 5
            How many leading mediators to list.
        also : DataFrame or list, optional
            What `by_block`, `bootstrap` or `marginal` gave, to show as well.
        details : bool, default False
            Add explanations, diagnostics and every note.
        proportion : {"log", "excess", "difference"}
            The scale of the proportion mediated; see `proportion`.

        Returns
        -------
        Summary
        """
        check_count("top", top, least=0)
        check_choice("details", details, (True, False))
        frames = further_frames(also, self._analysis)
        return Summary(
            fit_document(Findings(self._analysis, alpha, proportion), top, frames, details)
        )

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

    def table(
        self,
        alpha: float = 0.05,
        *,
        digits: int | None = None,
        also: Any = None,
        proportion: str = "log",
    ) -> Table:
        """The effects, for a paper: ``result.table(digits=2).save("effects.docx")``.

        It has each block's effect, the proportion mediated, and a footnote on what was fitted.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level of the intervals.
        digits : int, optional
            The number of decimals. By default, those of the summary.
        also : DataFrame or list, optional
            What `by_block`, `bootstrap` or `marginal` gave, to show as well.
        proportion : {"log", "excess", "difference"}
            The scale of the proportion mediated; see `proportion`.

        Returns
        -------
        Table
        """
        frames = further_frames(also, self._analysis)
        return Table(effects_document(Findings(self._analysis, alpha, proportion), digits, frames))

    def report(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        title: str | None = None,
        alpha: float = 0.05,
        sensitivity: bool = True,
        mediators: bool = True,
        digits: int | None = None,
        also: Any = None,
        proportion: str = "log",
    ) -> str | None:
        """Write the whole analysis with its figures, for Word or as one HTML page.

        Parameters
        ----------
        path : path, optional
            A .docx or .html file. Without one, the HTML is returned as text.
        title : str, optional
        alpha : float, default 0.05
            One less the level of the intervals.
        sensitivity : bool, default True
            Include the sensitivity analysis, which takes a few more fits.
        mediators : bool, default True
            Test the single mediators. If False, the leading ones are only listed.
        digits : int, optional
            The number of decimals of the effects.
        also : DataFrame or list, optional
            What `by_block`, `bootstrap` or `marginal` gave, to show as well.
        proportion : {"log", "excess", "difference"}
            The scale of the proportion mediated; see `proportion`.
        """
        from medformula.report.article.fit import fit_article

        check_alpha(alpha)
        check_digits(digits)
        check_scale(proportion, self._roles)
        is_examined, is_tested = is_on("sensitivity", sensitivity), is_on("mediators", mediators)
        analysis, frames = self._analysis, further_frames(also, self._analysis)

        def article() -> Article:
            robustness = examine(analysis, alpha) if is_examined and analysis.has_fits else None
            findings = Findings(analysis, alpha, proportion)
            return fit_article(findings, frames, robustness, is_tested, digits)

        return deliver(article, path, title)

    def at(
        self,
        values: Mapping[str, Any] | None = None,
        /,
        *,
        alpha: float = 0.05,
        exponentiate: bool = False,
        **named: Any,
    ) -> pd.DataFrame:
        """The effects at a moderator's value, or between two values of the exposure.

        Parameters
        ----------
        values : dict, optional
            As `named`, for columns with odd names.
        alpha : float, default 0.05
            One less the level of the intervals.
        exponentiate : bool, default False
            Give odds, rate or hazard ratios. `std_error` stays on the log scale.
        **named
            One value for each moderator, as in ``sex="F"``, and optionally two for the exposure,
            as in ``dose=(20, 30)``. Without those, each level is set against the reference, or
            the exposure rises by one unit.

        Returns
        -------
        DataFrame
            Like `tidy`.
        """
        if not isinstance(values, Mapping | None):
            raise MedformulaError(
                f"at() takes values by name, as in at(dose=(0, 1)), not {values!r}."
            )
        table = contrasts_table(self._analysis, {**(values or {}), **named}, alpha)
        return as_ratios(table, self._roles, exponentiate)

    def sensitivity(self, alpha: float = 0.05, *, progress: bool | None = None) -> Sensitivity:
        """Find out how much unmeasured confounding of the mediators and the outcome would matter.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level of the intervals.
        progress : bool, optional
            By default, a bar shows in a terminal or a notebook.

        Returns
        -------
        Sensitivity
        """
        return Sensitivity(examine(self._analysis, alpha, progress))

    def mediators(
        self, test: bool = False, *, alpha: float = 0.05, progress: bool | None = None
    ) -> pd.DataFrame:
        """Each mediator's part, in its own units (after any function of its block).

        Parameters
        ----------
        test : bool, default False
            Also test each mediator. This adds `p_value`, the larger of β's and θ's, and `q_value`:
            calling those below 0.05 mediators keeps the false discovery rate near or under 5%.
            It also adds `theta_debiased`, which is not shrunk, and its `product` with β, each with
            its error and interval.
        alpha : float, default 0.05
            One less the level of the intervals.
        progress : bool, optional
            By default, a bar shows in a terminal or a notebook while the tests run.

        Returns
        -------
        DataFrame
            Indexed by name: `beta` (the exposure's effect on it), `beta_p_value`, `theta` (its
            effect on the outcome, shrunk unless the method is "ols"), `selected` (θ is not zero),
            `contribution` (βθ), and β's standard error and interval.
            With several exposure terms there is a row for each mediator
            and term, and a `term` column.
        """
        check_choice("test", test, (True, False))
        return mediators_table(self._analysis, test, progress, alpha)

    def any_path(self, *, progress: bool | None = None) -> AnyPath:
        """Test that no mediator carries any effect, even if paths of opposite sign cancel.

        It combines `test` with the least q-value of ``mediators(test=True)``, and takes as long.

        Returns
        -------
        AnyPath
            With `pvalue`, and the two that it comes from: `joint_pvalue` and `least_q_value`.
        """
        least = float(self.mediators(test=True, progress=progress)["q_value"].min())
        return AnyPath.of(self.test.pvalue, least, len(self._analysis.terms))

    def proportion(self, scale: str = "log", *, alpha: float = 0.05) -> pd.DataFrame:
        """The proportion mediated on one of three scales, which can be far apart.

        Parameters
        ----------
        scale : {"log", "excess", "difference"}
            "log" is the indirect effect over the total, with ratios as their logs. "excess" is
            direct × (indirect − 1) / (total − 1), in ratios. "difference" is the share by which
            the mediators lower the exposure's coefficient in the ordinary regression.
        alpha : float, default 0.05
            One less the level of the interval.

        Returns
        -------
        DataFrame
            Like `proportion_mediated`. Its ``attrs["scale"]`` names the scale.
        """
        return proportions_table(self._analysis, scale, alpha)

    def by_block(self, alpha: float = 0.05, *, exponentiate: bool = False) -> pd.DataFrame:
        """The indirect effect through each block of mediators.

        Of blocks side by side, each is given the others. Its bias is corrected on its own, so the
        estimates add up to the joint one only roughly, unless the method is "ols". In a chain, a
        block's effect is all that passes through it and through no earlier block.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level of the intervals.
        exponentiate : bool, default False
            Give odds, rate or hazard ratios. `std_error` stays on the log scale.

        Returns
        -------
        DataFrame
            Like `tidy`, with `block` in place of `effect`, and with `n_mediators`.
        """
        return as_ratios(blocks_table(self._analysis, alpha), self._roles, exponentiate)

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
