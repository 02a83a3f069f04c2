"""Each row's influence on each effect: the estimate less what it would be without that row."""

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Equations
from medformula.inference.prepare import prepare
from medformula.inference.record import Estimate
from medformula.mediators import MediatorSource
from medformula.solvers.columns import orthonormal

_LEAST_FREE = 1e-6


def influence(found: Estimate, mediators: MediatorSource, equations: Equations) -> Floats:
    """Effects × n. A lasso is taken to select the same mediators without the row."""
    assert found.by_row
    if found.by_row.influence is not None:
        return found.by_row.influence
    leverage = equations.for_outcome.leverage + _mediators_leverage(found, mediators, equations)
    return dfbeta(found, equations, leverage)


def dfbeta(found: Estimate, equations: Equations, leverage: Floats) -> Floats:
    """For a linear outcome, from the `leverage` in its equation."""
    by_row, first, q = found.by_row, equations.for_mediators, len(found.beta)
    assert by_row
    if equations.share_covariates:
        return shared_dfbeta(by_row.weights[q:], by_row.residual, leverage, equations)
    assert by_row.mediated is not None
    indirect, direct = (by_row.weights * (by_row.residual / _free(leverage))).reshape(2, q, -1)
    indirect += first.contrasts * (by_row.mediated / _free(first.leverage))
    return np.vstack((indirect, direct, indirect + direct))


def shared_dfbeta(
    weights: Floats, residual: Floats, leverage: Floats, equations: Equations
) -> Floats:
    """From the direct effects' `weights`, with shared covariates. Leading axes are other fits."""
    first, direct = equations.for_mediators, weights * (residual / _free(leverage))
    indirect = first.contrasts * (equations.response / _free(first.leverage)) - direct
    return np.concatenate((indirect, direct, indirect + direct), axis=-2)


def _mediators_leverage(found: Estimate, mediators: MediatorSource, equations: Equations) -> Floats:
    assert found.by_row
    if not found.method.penalised:
        prepared = prepare(mediators, equations)
        return prepared.leverage(prepared.factor())
    used = found.by_row.support
    rows = equations.sampling.weighted(mediators.take(found.kept[used]) / found.scale[used, None])
    basis = orthonormal(equations.for_outcome.residual(rows))[1]
    return np.einsum("ij,ij->j", basis, basis)


def _free(leverage: Floats) -> Floats:
    """A row that is fitted exactly has a residual of rounding errors, and no influence."""
    return np.where(leverage < 1 - _LEAST_FREE, 1 - leverage, np.inf)
