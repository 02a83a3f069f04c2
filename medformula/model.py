"""The model that users write."""

import os
import sys
import warnings
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from medformula import storage
from medformula.analysis.fitted import Analysis
from medformula.analysis.request import requested
from medformula.common.arguments import check_choice
from medformula.common.memory import explaining_memory
from medformula.compiler import Compiled, Source, compile_arrays, compile_model, revise
from medformula.compiler.update.dimensions import COVARIATES, EXPOSURE, OUTCOME, Dimensions
from medformula.grid import Grid
from medformula.inference.checks.fit import known_failures
from medformula.many.fitter import Fitter
from medformula.many.runner import Runner
from medformula.many.scan.run import run_scan
from medformula.many.scan.sets import resolve_sets
from medformula.parallel.progress import progress_bar
from medformula.report.content.model import model_document
from medformula.report.display import Shown
from medformula.report.summary import Summary
from medformula.results.each import EachResult
from medformula.results.fit import Result
from medformula.results.packing import pack_model, unpack_model
from medformula.results.scan import ScanResult, adjustment

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Model(Shown):
    """A mediation model: an equation for the mediators, one for the outcome, and their data.

    It keeps a snapshot of what it needs, and never changes. Print it to see each variable's role.

    Parameters
    ----------
    *lines : str
        The equations and the groups that they use, in any order. Formulas run as Python.
    data : DataFrame
        One row for each subject. A polars or pyarrow table does as well. An AnnData also gives
        its matrix as the group ``M``, or as ``mediators`` if the model defines ``M``.
    groups : dict, optional
        From a name to a selector, a list of columns or terms, or a table or array of its own.
    exposure : str or list of str, optional
        By default, the first term of the mediator equation.
    missing : {"drop", "raise"}
        What to do with rows that lack a value that the model uses.
    engine : {"formulaic", "patsy"}
        What builds the exposure and the covariates.
    context : dict, optional
        Names that formulas may use. By default, those of the caller.
    subset : str or boolean array, optional
        The rows to use, such as ``"sex == 'F'"``.
    max_missing : float, optional
        Leave out the mediators that are missing on more than this share of the rows.
    impute : {"median", "half_min"} or scikit-learn imputer, optional
        Fill the gaps in the mediators that stay.
    family : {"gaussian", "binomial", "poisson"}, optional
        By default the model is linear, or a Cox model if the outcome is ``Surv(time, event)``,
        or ``Surv(entry, exit, event)`` with delayed entry.
    case_control : bool, default False
        Rows were sampled on a rare two-valued outcome. With ``strata(set)``, they are matched.
        Labels such as "case" and "control" say who the cases are.
    weights : str or array-like, optional
        A column, or a number for each row: sampling or inverse-probability weights.
    labels : dict, optional
        What tables and plots call a variable, a term or a block. A file's own are the default.
        A name that matches nothing gets a warning.
    prevalence : float, optional
        For an unmatched case-control sample, the share of cases in the population. The outcome
        need not then be rare. A `subset` keeps the weights of the whole sample.
    subject : str or array-like, optional
        A column that says whose each row is. Alone, it clusters the errors.
    period : str or array-like, optional
        With `subject`: the rows are periods of follow-up until an event, in this order.

    Examples
    --------
    >>> import medformula as mf
    >>> model = mf.Model(
    ...     "M = starts_with('cg')",
    ...     "M ~ smoking + age + sex",
    ...     "fev1 ~ smoking + M + covariates",
    ...     data=mf.example_data(),
    ... )
    >>> model.fit().method
    'debiased'
    """

    def __init__(
        self,
        *lines: str,
        data: Any,
        groups: Mapping[str, Any] | None = None,
        exposure: str | Sequence[str] | None = None,
        missing: str = "drop",
        engine: str = "formulaic",
        context: Mapping[str, Any] | None = None,
        subset: Any = None,
        max_missing: float | None = None,
        impute: Any = None,
        family: str | None = None,
        case_control: bool = False,
        weights: Any = None,
        labels: Mapping[str, str] | None = None,
        prevalence: float | None = None,
        subject: Any = None,
        period: Any = None,
    ) -> None:
        scope = _callers_scope() if context is None else context
        self._compiled = compile_model(
            Source(
                lines,
                data,
                groups,
                exposure,
                missing,
                engine,
                scope,
                subset,
                max_missing,
                impute,
                family=family,
                case_control=case_control,
                weights=weights,
                labels=labels,
                prevalence=prevalence,
                subject=subject,
                period=period,
            )
        )
        self._check_labels(labels)

    @classmethod
    def from_arrays(
        cls,
        exposure: Any,
        mediators: Any,
        outcome: Any,
        covariates: Any = None,
        *,
        family: str | None = None,
        case_control: bool = False,
        weights: Any = None,
        prevalence: float | None = None,
    ) -> "Model":
        """Make a model without the language.

        Parameters
        ----------
        exposure : array-like, n or n × q
        mediators : array-like, n × p
        outcome : array-like, n
        covariates : array-like, n or n × k, optional
            For both equations. An intercept is always added.
        family, case_control, weights, prevalence : optional
            As in `Model`. With ``family="cox"``, `outcome` is n × 2, the time and the event, or
            n × 3, with the entry first.

        Returns
        -------
        Model
        """
        return cls._around(
            compile_arrays(
                exposure,
                mediators,
                outcome,
                covariates,
                family=family,
                case_control=case_control,
                weights=weights,
                prevalence=prevalence,
            )
        )

    def update(self, *lines: str, **changes: Any) -> "Model":
        """Make a changed model, and leave this one as it is.

        Parameters
        ----------
        *lines : str
            Statements in which a dot stands for what was there: ``". ~ . + bmi"`` changes every
            equation, ``"M ~ . - age"`` one, and ``"M = starts_with('cg')"`` a group.
        **changes
            New values for any keyword of `Model`. `groups` adds to the old groups.

        Returns
        -------
        Model
        """
        if changes.get("context") is None:
            changes["context"] = _callers_scope()
        source = revise(self._compiled, lines, **changes)
        model = self._around(compile_model(source, self._compiled))
        model._check_labels(changes.get("labels"))
        return model

    def fit(
        self,
        method: str = "auto",
        test: str = "auto",
        tau: float = 1.0,
        *,
        cov_type: str | None = None,
        cluster: Any = None,
        survey_strata: Any = None,
        pilot: Any = None,
        balance: bool = True,
        solver: str = "auto",
        mu: float | None = None,
        latent: int = 0,
        max_missing: float | None = None,
        impute: Any = None,
        progress: bool | None = None,
    ) -> Result:
        """Estimate the indirect, direct and total effects, and test for mediation.

        Parameters
        ----------
        method : {"auto", "debiased", "ols", "mle", "published", "sparse"}
            "auto" is "ols" when the mediators number at most half the residual degrees of freedom
            and are not collinear, and "debiased" otherwise. In the other families it is "mle" with
            ten events for each column, or with three mediators at most.
        test : {"auto", "bonferroni", "chi2"}
            How several exposure terms are tested together. "auto" is χ² over the columns of one
            variable (its levels, curve and interactions), and Bonferroni across variables.
        tau : float, default 1
            The ridge on the variance, which keeps the test valid when both β and θ are zero. For
            the indirect effect on a ratio, it shrinks as more of the lasso's bias is corrected.
        cov_type : {"nonrobust", "HC1", "cluster"}, optional
            By default "nonrobust", but "HC1" for a Poisson model, and for a linear one of two
            values.
        cluster : str or array-like, optional
            A column of the data, or a label for each row: errors may correlate within a label.
        survey_strata : str or array-like, optional
            The strata of a survey's design. `cluster` then names the sampling units within them,
            and the rows that the model leaves out still count as part of the design.
        pilot : scikit-learn linear regressor, optional
            A first estimate of θ in place of the scaled lasso's, such as ``LassoCV()``.
        balance : bool, default True
            Lower the penalty of the mediators whose bias the direction corrects least.
        solver : {"auto", "homotopy", "cvxpy"}
            What finds the direction: the package's own solver, or cvxpy, which `mu` needs.
        mu : float, optional
            A bound on any row's weight in the direction: the paper's third constraint.
        latent : int, default 0
            Adjust the outcome for this many leading factors of the mediators.
        max_missing, impute : optional
            As in `Model`, for this fit alone.
        progress : bool, optional
            By default, a long fit shows a bar in a terminal or a notebook.

        Returns
        -------
        Result
        """
        options = {
            "method": method,
            "test": test,
            "tau": tau,
            "cov_type": cov_type,
            "cluster": cluster,
            "survey_strata": survey_strata,
            "pilot": pilot,
            "balance": balance,
            "solver": solver,
            "mu": mu,
            "latent": latent,
            "max_missing": max_missing,
            "impute": impute,
        }
        with progress_bar("Fitting", show=progress) as advance, explaining_memory():
            compiled, request = requested(self._compiled, options)
            design = compiled.design(cluster=request.units)
            analysis = Analysis.run(design, request, advance)
            advance(1.0)
        for note in known_failures(analysis.estimate):
            warnings.warn(str(note), stacklevel=2)
        return Result(analysis)

    def scan(
        self,
        sets: Any,
        *,
        mapping: Any = None,
        gene_column: str | None = None,
        min_size: int | None = None,
        max_size: int | None = None,
        adjust: str = "bonferroni",
        conditional: bool = False,
        random_sets: bool = True,
        n_jobs: int | None = 1,
        client: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> ScanResult:
        """Fit the model to each of many sets of its mediators, dropping missing rows set by set.

        Parameters
        ----------
        sets : path, dict or table
            A GMT file; a dict from names to lists or selectors; or a table with a row for each set
            and member.
        mapping : table, dict or path, optional
            From features (the mediators) to the genes that the sets list, many to many.
        gene_column : str, optional
            The column of `mapping` that holds the genes.
        min_size, max_size : int, optional
            Test only the sets that match this many mediators.
        adjust : {"bonferroni", "holm", "bh", "by"}
            How the p-values are adjusted, over the sets that were tested.
        conditional : bool, default False
            Give each set's effect given all the model's other mediators. Every set then uses the
            rows that are complete in all of them.
        random_sets : bool, default True
            If several sets are found, also fit 200 random ones, to see how many would be.
        n_jobs : int, default 1
            The number of cores; -1 is all. The figures do not depend on it.
        client : distributed.Client, optional
            Run on this Dask cluster.
        checkpoint : path, optional
            A file that keeps the finished sets, from which the same call resumes.
        progress : bool, optional
            By default, a bar shows in a terminal or a notebook.
        **options
            Any other argument of `fit`.

        Returns
        -------
        ScanResult
        """
        check_choice("conditional", conditional, (True, False))
        check_choice("random_sets", random_sets, (True, False))
        compiled, request = requested(self._compiled, options)
        fitter = Fitter.of(compiled, request, conditional)
        adjust = adjustment(adjust)
        chosen = resolve_sets(
            sets, compiled.mediator_names.tolist(), mapping, min_size, max_size, gene_column
        )
        runner = Runner(n_jobs, client, checkpoint, progress)
        records, notes = run_scan(fitter, chosen, adjust, random_sets, runner)
        return ScanResult(fitter, replace(chosen, notes=(*chosen.notes, *notes)), records, adjust)

    def each(
        self,
        *,
        n_jobs: int | None = -1,
        client: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> EachResult:
        """Fit the model with each mediator alone, on the rows that have that mediator.

        Parameters
        ----------
        n_jobs : int, default -1
            The number of cores; -1 is all. The figures do not depend on it.
        client, checkpoint, progress : optional
            As in `scan`.
        **options
            Any of `cov_type`, `cluster`, `survey_strata`, `latent`, `max_missing` and `impute`, as
            in `fit`.

        Returns
        -------
        EachResult
        """
        return Grid(self._compiled, Dimensions({})).each(
            n_jobs=n_jobs, client=client, checkpoint=checkpoint, progress=progress, **options
        )

    def grid(
        self,
        *,
        outcomes: Any = None,
        exposures: Any = None,
        covariates: Any = None,
        by: str | None = None,
    ) -> Grid:
        """Make a model for every combination of outcome, exposure, covariates and subgroup.

        Scales, knots and imputed values are learnt once, so all the models have the same units.

        Parameters
        ----------
        outcomes : list of str, or dict from label to str, optional
            Each takes the place of the model's outcome. It may also be a pair of its text and a
            dict with its own `family`, its own `prevalence`, or a further `subset`.
        exposures : list or dict, optional
            Each takes the place of the exposure, as in ``update(exposure=...)``.
        covariates : list or dict, optional
            Each takes the place of all the covariates. With a dot, as in ``". + bmi"``, it adds.
        by : str, optional
            A column whose values are the subgroups.

        Returns
        -------
        Grid
        """
        given = {OUTCOME: outcomes, EXPOSURE: exposures, COVARIATES: covariates}
        dimensions = Dimensions.of(self._compiled.source, given, by, _callers_scope())
        return Grid(self._compiled, dimensions)

    def plot_paths(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the path diagram.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default, in a new figure. It is returned.
        """
        from medformula.report import plots

        overview = self._compiled.overview()
        return plots.paths(overview.roles, overview.block_sizes, None, ax)

    def _check_labels(self, labels: Mapping[str, str] | None) -> None:
        """Only new ones, since an update may leave the old ones idle."""
        if labels:
            for note in self._compiled.unmatched(labels):
                warnings.warn(str(note), stacklevel=3)

    @classmethod
    def _around(cls, compiled: Compiled) -> "Model":
        model = cls.__new__(cls)
        model._compiled = compiled
        return model

    def __getstate__(self) -> storage.State:
        return pack_model(self._compiled) if "_compiled" in vars(self) else self._stored

    def __setstate__(self, state: storage.State) -> None:
        """A model whose file has gone must not keep the rest of a pickle from opening."""
        if state.get("reads_files"):
            self._stored = storage.upgraded("model", state)
        else:
            self._compiled = unpack_model(state)

    @cached_property
    def _compiled(self) -> Compiled:
        return unpack_model(self._stored)

    def _shown(self) -> Summary:
        return Summary(model_document(self._compiled.overview()))


def _callers_scope() -> Mapping[str, Any]:
    """The names seen by whoever called the function that calls this one."""
    frame = sys._getframe(2)
    return ChainMap(dict(frame.f_locals), frame.f_globals)
