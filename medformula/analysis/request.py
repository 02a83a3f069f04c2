"""What the user asked of a fit."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from medformula.common.arguments import check_choice
from medformula.compiler import Compiled, compile_model, revise
from medformula.compiler.sample.clusters import Survey
from medformula.equations import Equations
from medformula.errors import MedformulaError
from medformula.inference import Options

_CHOICES = {field.name for field in fields(Options)} - {"robust"}
_ON_GAPS = ("max_missing", "impute")


@dataclass(frozen=True)
class Request:
    """A user's choices for a fit, before the data have settled what they leave open."""

    options: Options
    cov_type: str | None
    cluster: Any
    survey_strata: Any = None

    @classmethod
    def of(
        cls,
        cov_type: str | None = None,
        cluster: Any = None,
        survey_strata: Any = None,
        **choices: Any,
    ) -> "Request":
        check_choice("cov_type", cov_type, ("nonrobust", "HC1", "cluster", None))
        has_units = cluster is not None or survey_strata is not None
        if cov_type == "cluster" and not has_units:
            raise MedformulaError("cov_type='cluster' needs the clusters: cluster='family'.")
        if cov_type == "nonrobust" and has_units:
            option = "survey_strata=" if cluster is None else "cluster="
            raise MedformulaError(f"{option} gives robust errors. Leave out cov_type='nonrobust'.")
        if unknown := sorted(choices.keys() - _CHOICES):
            raise MedformulaError(f"There is no option {unknown[0]}=. See Model.fit for the list.")
        options = Options(robust=has_units or cov_type == "HC1", **choices)
        return cls(options, cov_type, _labels(cluster), _labels(survey_strata))

    @property
    def units(self) -> Any:
        """The independent units, as the compiler takes them."""
        if self.survey_strata is None:
            return self.cluster
        return Survey(self.survey_strata, self.cluster)

    def options_for(self, equations: Equations) -> Options:
        is_weighted = equations.sampling.weights is not None
        if is_weighted and self.cov_type == "nonrobust":
            option = "weights=" if equations.sampling.prevalence is None else "prevalence="
            raise MedformulaError(f"{option} needs robust errors. Leave out cov_type='nonrobust'.")
        if self.cov_type is None and (is_weighted or equations.outcome.needs_robust_errors):
            return replace(self.options, robust=True)
        return self.options


def _labels(given: Any) -> Any:
    is_listed_name = isinstance(given, list | tuple) and len(given) == 1
    return copy.deepcopy(given[0] if is_listed_name else given)


def requested(model: Compiled, options: Mapping[str, Any]) -> tuple[Compiled, Request]:
    """The model with the `options` on gaps, and the others as a request."""
    gaps = {name: options[name] for name in _ON_GAPS if options.get(name) is not None}
    others = {name: value for name, value in options.items() if name not in _ON_GAPS}
    source = model.source
    if source.subject is not None and source.period is None and others.get("cluster") is None:
        if others.get("cov_type") == "nonrobust":
            raise MedformulaError("subject= gives robust errors. Leave out cov_type='nonrobust'.")
        others["cluster"] = source.subject
    request = Request.of(**others)
    return (compile_model(revise(model, (), **gaps), model) if gaps else model), request
