"""Digests of a model and of its data, by which a checkpoint knows them. They must not change."""

import hashlib
import json
from typing import Any

import numpy as np

from medformula.common.arrays import chunks
from medformula.equations.families import COX
from medformula.many.fitter import Fitter
from medformula.mediators import MediatorSource


def model_digest(fitter: Fitter, auto: str = "auto") -> str:
    """A digest of the model and the options, in which `auto` stands for the default test."""
    source, options = fitter.compiled.source, fitter.request.options
    mediators, equations, roles = fitter.contents()
    is_timed = equations.outcome.time is not None  # matched sets may be written as a Cox model
    family = COX if is_timed else equations.outcome.family
    test = auto if options.test == "auto" else options.test
    model = [
        [roles.outcome, roles.exposures, roles.mediator_covariates, roles.outcome_covariates],
        [mediators.chains, source.engine, source.missing, source.max_missing],
        [options.method, test, float(options.tau), options.uses_cvxpy, options.balance],
        [options.mu and float(options.mu), fitter.request.options_for(equations).robust],
        [
            _settings(source.impute),
            _settings(options.pilot),
            equations.sampling.clusters is not None,
        ],
        *[f"latent {options.latent}"] * bool(options.latent),
        *["subjects"] * (source.subject is not None),
        *["interaction"] * equations.interacts,
        *["conditional"] * fitter.conditional,
        *[[family.name, equations.sampling.assumes_rare_outcome and not is_timed]]
        * (not family.is_linear),
    ]
    return hashlib.sha256(json.dumps(model).encode()).hexdigest()


def data_digest(fitter: Fitter, is_reversed: bool = False, has_values: bool = True) -> str:
    """The cells of a grid share the mediators' values, and so may leave those out."""
    mediators, equations, _ = fitter.contents()
    is_reversed &= equations.sampling.assumes_rare_outcome
    further = (
        equations.outcome.time,
        equations.outcome.offset,
        equations.sampling.strata,
        equations.sampling.weights,
        equations.outcome.entry,
        equations.sampling.survey,
        None if fitter.compiled.source.period is None else equations.sampling.periods,
    )
    data = hashlib.sha256(json.dumps([mediators.names.tolist(), equations.terms]).encode())
    if has_values:
        add_values(data, mediators.values)
    for array in (
        mediators.chain_of.astype("<i8"),
        equations.rows.astype("<i8"),
        1 - equations.outcome.values if is_reversed else equations.outcome.values,
        equations.exposure,
        equations.mediator_covariates,
        equations.outcome_covariates,
        np.array(-1 if equations.sampling.clusters is None else equations.sampling.clusters, "<i8"),
        *(each for each in further if each is not None),
    ):
        data.update(np.ascontiguousarray(array).ravel().data)
    return data.hexdigest()


def add_values(digest: Any, values: MediatorSource) -> None:
    n, p = values.shape
    for span in chunks(p, n, 1 << 23):
        digest.update(values.take(np.arange(p)[span]).ravel().data)


def _settings(value: Any) -> Any:
    """An option as JSON. An estimator's repr would cut long settings short, and hold addresses."""
    if hasattr(value, "get_params"):
        return [type(value).__name__, _settings(value.get_params(deep=False))]
    if isinstance(value, dict):
        return [[str(name), _settings(value[name])] for name in sorted(value, key=str)]
    if isinstance(value, list | tuple | np.ndarray):
        return [_settings(each) for each in value]
    return getattr(value, "__qualname__", None) or str(value)
