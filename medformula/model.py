"""The model that users write."""

import sys
import warnings
from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Any

from medformula.analysis import Analysis, Request
from medformula.compiler import Compiled, Source, compile_arrays, compile_model
from medformula.progress import progress_bar
from medformula.report.model import model_document
from medformula.report.notes import cautions, overstretched
from medformula.report.shown import Shown
from medformula.report.summary import Summary
from medformula.results import Result


class Model(Shown):
    """A mediation model: an equation for the mediators, one for the outcome, and their data.

    It keeps a snapshot of what it needs, and never changes. Print it to see each variable's role.

    Parameters
    ----------
    *lines : str
        The equations and the groups that they use, in any order. Formulas run as Python.
    data : DataFrame
        One row for each subject. A polars or pyarrow table does as well.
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
    ) -> None:
        scope = _callers_scope() if context is None else context
        self._compiled = compile_model(
            Source(
                lines, data, groups, exposure, missing, engine, scope, subset, max_missing, impute
            )
        )

    @classmethod
    def from_arrays(
        cls, exposure: Any, mediators: Any, outcome: Any, covariates: Any = None
    ) -> "Model":
        """Make a model without the language.

        Parameters
        ----------
        exposure : array-like, n or n × q
        mediators : array-like, n × p
        outcome : array-like, n
        covariates : array-like, n or n × k, optional
            For both equations. An intercept is always added.

        Returns
        -------
        Model
        """
        return cls._around(compile_arrays(exposure, mediators, outcome, covariates))

    def fit(
        self,
        method: str = "auto",
        test: str = "bonferroni",
        tau: float = 1.0,
        *,
        cov_type: str | None = None,
        cluster: Any = None,
        pilot: Any = None,
        balance: bool = True,
        solver: str = "auto",
        mu: float | None = None,
        progress: bool | None = None,
    ) -> Result:
        """Estimate the indirect, direct and total effects, and test for mediation.

        Parameters
        ----------
        method : {"auto", "debiased", "ols", "published", "sparse"}
            "auto" is "ols" when the mediators number at most half the residual degrees of freedom
            and are not collinear, and "debiased" otherwise.
        test : {"bonferroni", "chi2"}
            How several exposure terms are tested together.
        tau : float, default 1
            The ridge on the variance, which keeps the test valid when both β and θ are zero.
        cov_type : {"nonrobust", "HC1", "cluster"}, optional
            By default "nonrobust", but "HC1" for an outcome with two values.
        cluster : str or array-like, optional
            A column of the data, or a label for each row: errors may correlate within a label.
        pilot : scikit-learn linear regressor, optional
            A first estimate of θ in place of the scaled lasso's, such as ``LassoCV()``.
        balance : bool, default True
            Leave the mediators that the exposure moves most unpenalised, and correct them exactly.
        solver : {"auto", "homotopy", "cvxpy"}
            What finds the direction. "auto" is the homotopy, unless `mu` is given.
        mu : float, optional
            A bound on any row's weight in the direction: the paper's third constraint.
        progress : bool, optional
            By default, a long fit shows a bar in a terminal or a notebook.

        Returns
        -------
        Result
        """
        request = Request.of(
            method=method,
            test=test,
            tau=tau,
            cov_type=cov_type,
            cluster=cluster,
            pilot=pilot,
            balance=balance,
            solver=solver,
            mu=mu,
        )
        with progress_bar("Fitting", show=progress) as advance:
            analysis = Analysis.run(self._compiled.design(cluster=cluster), request, advance)
            advance(1.0)
        if overstretched(analysis):
            warnings.warn(cautions(analysis)[0], stacklevel=2)
        return Result(analysis)

    @classmethod
    def _around(cls, compiled: Compiled) -> "Model":
        model = cls.__new__(cls)
        model._compiled = compiled
        return model

    def _shown(self) -> Summary:
        return Summary(model_document(self._compiled.overview()))


def _callers_scope() -> Mapping[str, Any]:
    """The names seen by whoever called the function that calls this one."""
    frame = sys._getframe(2)
    return ChainMap(dict(frame.f_locals), frame.f_globals)
