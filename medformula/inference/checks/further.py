"""Notes on weights, latent factors and interactions."""

from collections.abc import Iterator

import numpy as np

from medformula.equations import Equations
from medformula.inference.effects import chi_bound, joint_test
from medformula.inference.record import Estimate
from medformula.notes import Note, adjustment
from medformula.notes import further as say

_INFORMATIVE, _CLEARLY = 2.2, 3.0  # standard errors
_CROWDED = 0.05  # mediators for each effective row, below which a row has no influence to speak of
_FEW_ROWS = 40
_FEW_DOF = 25


def further_notes(found: Estimate, equations: Equations) -> Iterator[Note]:
    n, sampling = len(found.residual), equations.sampling
    if equations.n_factors:
        yield say.latent_factors(equations.n_factors)
    if equations.interacts and found.method.penalised:
        yield say.levels_apart()
        sizes = [*equations.exposure.sum(axis=0), n - equations.exposure.sum()]
        if (dof := int(min(sizes)) - 1 - equations.outcome_covariates.shape[1]) < _FEW_DOF:
            yield say.small_level(dof, _FEW_DOF)
    if sampling.weights is None:
        return
    if (effective := n * sampling.efficiency) < min(_FEW_ROWS, n / 2):
        yield say.few_effective_rows(effective, n)
    if not sampling.has_unequal_weights:
        return
    z, q = _following(found, equations), equations.exposure.shape[1]
    is_unadjusted = not equations.without_factors().outcome_covariates.size
    if sampling.prevalence is None and (is_unadjusted or z > chi_bound(_CLEARLY, q)):
        yield adjustment.weights_do_not_adjust()
    is_corrected = found.method.guards_bias and not found.superseded
    is_crowded = len(found.kept) > _CROWDED * effective and sampling.efficiency < 0.99
    if is_crowded and not is_corrected and z > chi_bound(_INFORMATIVE, q):
        in_part = found.method.guards_bias and equations.is_linear
        yield say.informative_weights(z, in_part)


def _following(found: Estimate, equations: Equations) -> float:
    """How far the weights follow the residual differently by exposure, in standard errors."""
    sampling, regression = equations.sampling, equations.for_outcome
    assert sampling.weights is not None
    # Σ weight_i h_i r_i is zero on average unless they do.
    weights = regression.residual(regression.contrasts * sampling.weights)
    scores = weights * sampling.weighted(found.residual)
    test = joint_test("chi2", scores.sum(axis=1), sampling.sandwich(scores), np.inf)
    return float(test.statistic**0.5)
