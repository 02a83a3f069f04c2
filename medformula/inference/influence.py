"""Each row's pull on each effect."""

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Equations
from medformula.inference.record import Estimate
from medformula.inference.standardise import Standardised
from medformula.solvers.factor import orthonormal

_LEAST_FREE = 1e-6


def pulls(found: Estimate, equations: Equations, leverage: Floats) -> Floats:
    """Rows of effects × n: each estimate less what it would be without that row.

    `leverage` is that of the outcome equation. The total effect's pulls are exact when the
    equations share their covariates, and so are the others under least squares. A lasso is taken
    to select the same mediators without the row.
    """
    assert found.workings
    if found.workings.pulls is not None:
        return found.workings.pulls
    work, first, q = found.workings, equations.for_mediators, len(found.beta)
    if equations.share_covariates:
        return shared_pulls(work.forms[q:], work.residual, leverage, equations)
    indirect, direct = (work.forms * (work.residual / _free(leverage))).reshape(2, q, -1)
    indirect += first.contrasts * (work.mediated / _free(first.leverage))
    return np.vstack((indirect, direct, indirect + direct))


def shared_pulls(forms: Floats, residual: Floats, leverage: Floats, equations: Equations) -> Floats:
    """From the direct effects' `forms`, with shared covariates. Leading axes are other fits."""
    first, direct = equations.for_mediators, forms * (residual / _free(leverage))
    indirect = first.contrasts * (equations.response / _free(first.leverage)) - direct
    return np.concatenate((indirect, direct, indirect + direct), axis=-2)


def fitted_leverage(found: Estimate, mediators: Floats, equations: Equations) -> Floats:
    """The leverage of the exposure, the covariates and the mediators that the fit uses."""
    assert found.workings
    regression, used = equations.for_outcome, np.flatnonzero(found.workings.coefficients)
    if found.workings.leverage is not None:
        return regression.leverage + found.workings.leverage
    if not found.method.penalised and equations.outcome.family.is_linear:
        return regression.leverage + Standardised(mediators, equations).factor().leverage()
    rows = regression.residual(
        equations.sampling.weighted(mediators[:, found.kept[used]].T / found.scale[used, None])
    )
    basis = orthonormal(rows)[1]
    return regression.leverage + np.einsum("ij,ij->j", basis, basis)


def _free(leverage: Floats) -> Floats:
    """A row that is fitted exactly has a residual of rounding errors, and no pull."""
    return np.where(leverage < 1 - _LEAST_FREE, 1 - leverage, np.inf)
