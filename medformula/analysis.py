"""Where a compiled design meets a method."""

import copy
from dataclasses import dataclass, fields, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from medformula._types import Progress
from medformula.compiler import Design, Regressors
from medformula.errors import MedformulaError
from medformula.inference import Equations, Estimate, Options, estimate
from medformula.inference.covariance import allows_for_leverage
from medformula.inference.options import check_choice

_CHOICES = {field.name for field in fields(Options)} - {"robust"}
_EQUATIONS: WeakKeyDictionary[Regressors, Equations] = WeakKeyDictionary()


@dataclass(frozen=True)
class Request:
    """A user's choices for a fit, before the data have settled what they leave open."""

    options: Options
    cov_type: str | None
    cluster: Any

    @classmethod
    def of(cls, cov_type: str | None = None, cluster: Any = None, **choices: Any) -> "Request":
        check_choice("cov_type", cov_type, ("nonrobust", "HC1", "cluster", None))
        if isinstance(cluster, list | tuple) and len(cluster) == 1:
            cluster = cluster[0]  # one column's name, in a list
        if cov_type == "cluster" and cluster is None:
            raise MedformulaError("cov_type='cluster' needs the clusters: cluster='family'.")
        if cov_type == "nonrobust" and cluster is not None:
            raise MedformulaError("cluster= gives robust errors. Leave out cov_type='nonrobust'.")
        if unknown := sorted(choices.keys() - _CHOICES):
            raise MedformulaError(f"There is no option {unknown[0]}=. See Model.fit for the list.")
        robust = cluster is not None or cov_type == "HC1"
        return cls(Options(robust=robust, **choices), cov_type, copy.deepcopy(cluster))

    def options_for(self, regressors: Regressors) -> Options:
        """A two-valued outcome has unequal variances by its nature."""
        if self.cov_type is None and regressors.binary_outcome:
            return replace(self.options, robust=True)
        return self.options


@dataclass(frozen=True)
class Analysis:
    """A design, how it was fitted, and the numbers."""

    design: Design
    options: Options
    estimate: Estimate

    @classmethod
    def run(cls, design: Design, request: Request, progress: Progress | None = None) -> "Analysis":
        options = request.options_for(design.regressors)
        equations = equations_of(design.regressors)
        return cls(
            design, options, estimate(design.mediators, equations, options, progress=progress)
        )

    @property
    def nobs(self) -> int:
        return len(self.design.regressors.outcome)

    @property
    def terms(self) -> tuple[str, ...]:
        return self.design.regressors.terms

    @property
    def mediator_names(self) -> pd.Index:
        """The mediators that were used."""
        return self.design.mediator_names.take(self.estimate.kept)

    @property
    def block_sizes(self) -> list[int]:
        """The number of mediators used in each block."""
        blocks = self.design.mediator_blocks[self.estimate.kept]
        return np.bincount(blocks, minlength=len(self.design.roles.blocks)).tolist()

    @property
    def n_clusters(self) -> int | None:
        clusters = self.design.regressors.clusters
        return None if clusters is None else int(clusters.max()) + 1

    @property
    def outcome_dof(self) -> int:
        """The rows less the intercept, the exposure and the outcome's covariates."""
        return self.nobs - 1 - len(self.terms) - self.design.regressors.outcome_covariates.shape[1]

    @property
    def allows_for_leverage(self) -> bool:
        found = self.estimate
        return allows_for_leverage(self.options, found.method, len(found.kept), self.outcome_dof)

    @property
    def cov_type(self) -> str:
        return "cluster" if self.n_clusters else "HC1" if self.options.robust else "nonrobust"


def equations_of(regressors: Regressors) -> Equations:
    """Kept for as long as the regressors are, so a scan factorises each choice of rows once."""
    if (equations := _EQUATIONS.get(regressors)) is None:
        equations = _EQUATIONS[regressors] = Equations(
            regressors.outcome,
            regressors.exposure,
            regressors.mediator_covariates,
            regressors.outcome_covariates,
            regressors.clusters,
        )
    return equations
