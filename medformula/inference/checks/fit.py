"""What a fit changed, and why its numbers might mislead."""

from collections.abc import Iterator, Sequence

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Equations
from medformula.inference.checks.further import further_notes
from medformula.inference.checks.likelihood import likelihood_notes
from medformula.inference.options import Options, are_few
from medformula.inference.record import Estimate
from medformula.inference.variance.parts import allows_for_leverage
from medformula.notes import Note
from medformula.notes import fit as say

_FEW_CLUSTERS = 30
_FEW_DESIGN_DOF = 12
_FEW_ROWS = 10
_FEW_DOF = 25
_LITTLE_CORRECTED = 0.25


def fit_notes(
    found: Estimate, equations: Equations, options: Options, names: Sequence[str]
) -> Iterator[Note]:
    """`names` are those of all the mediators that were offered."""
    yield from _changes(found, equations, options, names)
    yield from known_failures(found)
    yield from _method(found, equations, options)
    yield from _errors(equations, options)
    yield from further_notes(found, equations)
    if not equations.is_linear:
        yield from likelihood_notes(found, equations, options)


def known_failures(found: Estimate) -> Iterator[Note]:
    """The cautions too grave to wait until someone reads the summary."""
    n, p = len(found.residual), len(found.kept)
    if not found.method.standardised and p > n:
        yield say.overstretched(found.method.name, p, n)


def _changes(
    found: Estimate, equations: Equations, options: Options, names: Sequence[str]
) -> Iterator[Note]:
    method, p = found.method, len(found.kept)
    if len(names) > p:
        out = np.delete(np.arange(len(names)), found.kept)
        yield say.constant_mediators(len(out), tuple(names[at] for at in out[:3].tolist()))
    is_chosen = not options.asked and equations.is_linear
    if is_chosen and not method.penalised and (options.tau == 0 or not options.balance):
        yield say.nothing_to_tune()
    if (
        is_chosen
        and method.penalised
        and are_few(p, equations)
        and not (equations.interacts or equations.n_factors)
    ):
        yield say.few_but_penalised(tuple(options.debiasing_choices))
    if not equations.interacts and allows_for_leverage(
        options, method.penalised, p, equations, found.design_effect
    ):
        yield say.leverage("HC3" if method.leverage_power == 1 else "HC2")
    if (
        method.penalised
        and method.standardised
        and (clustering := found.design_effect * equations.sampling.efficiency) > 1.5
    ):
        yield say.design_effect(clustering)
    if not method.standardised and len(found.beta) > 1:
        yield say.follows_coding(method.name)
    if not equations.without_factors().same_covariates and equations.is_linear:
        yield say.unequal_covariates()


def _method(found: Estimate, equations: Equations, options: Options) -> Iterator[Note]:
    method, dof = found.method, equations.for_outcome.dof
    if not method.penalised:
        return
    if method.trusts_support:
        yield say.support_trusted(method.name)
    if not options.balance:
        yield say.unbalanced()
    if found.is_unidentified:
        yield say.unidentified(options.mu is not None)
    if dof < _FEW_DOF:
        yield say.few_degrees_of_freedom(dof, _FEW_DOF)
    # The noise variance allows for the least penalised mediators.
    penalised = found.n_selected - (0 if found.superseded else len(found.least_penalised))
    if method.guards_bias and options.pilot is None and penalised > dof / 5:
        yield say.crowded_lasso(found.n_selected, dof)
    if found.corrected_share < _LITTLE_CORRECTED:
        yield say.weak_paths_missed()
    if options.tau == 0:
        yield say.no_ridge()
    if found.largest_share > max(0.3, 15 / len(found.residual)):
        yield say.heavy_row(found.largest_share)


def _errors(equations: Equations, options: Options) -> Iterator[Note]:
    sampling = equations.sampling
    if sampling.survey is not None:
        if sampling.dof < _FEW_DESIGN_DOF:
            yield say.few_units(int(sampling.dof), _FEW_DESIGN_DOF)
    elif (n_clusters := sampling.n_clusters) and n_clusters < _FEW_CLUSTERS:
        yield say.few_clusters(n_clusters, _FEW_CLUSTERS)
    if options.robust and (fewest := _rarest_level(equations.exposure)) < _FEW_ROWS:
        yield say.rare_exposure(fewest)


def _rarest_level(exposure: Floats) -> int:
    """The size of the smallest group, if the exposure is a set of indicators."""
    _, sizes = np.unique(exposure, axis=0, return_counts=True)
    return int(sizes.min()) if len(sizes) == exposure.shape[1] + 1 else len(exposure)
