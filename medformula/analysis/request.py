"""What the user asked of a fit."""

import copy
from dataclasses import dataclass, fields, replace
from typing import Any

from medformula.common.arguments import check_choice
from medformula.equations import Equations
from medformula.errors import MedformulaError
from medformula.inference import Options

_CHOICES = {field.name for field in fields(Options)} - {"robust"}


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

    def options_for(self, equations: Equations) -> Options:
        is_weighted = equations.sampling.weights is not None
        if is_weighted and self.cov_type == "nonrobust":
            raise MedformulaError("weights= needs robust errors. Leave out cov_type='nonrobust'.")
        if self.cov_type is None and (is_weighted or equations.outcome.needs_robust_errors):
            return replace(self.options, robust=True)
        return self.options
