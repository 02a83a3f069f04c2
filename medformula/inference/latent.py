"""The leading factors of the mediators, which stand in for batch and cell composition."""

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Equations
from medformula.errors import DataError
from medformula.inference.standardise import Standardised

_MEDIATORS_FOR_EACH = 5
_ROWS_FOR_EACH = 4


def leading_factors(mediators: Floats, equations: Equations, number: int) -> Floats:
    """n × k, by Lanczos' method, which needs only products with the matrix."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    columns, first = Standardised(mediators, equations), equations.for_mediators
    (n, p), dof = columns.shape, equations.for_outcome.dof
    if number > (most := min(p // _MEDIATORS_FOR_EACH, dof // _ROWS_FOR_EACH)):
        raise DataError(
            f"latent={number} is too many: {p:,} mediators and {dof:,} degrees of freedom allow "
            f"{most}. Each factor needs {_MEDIATORS_FOR_EACH} mediators, or it cannot be told from "
            "their own effects."
        )
    gram = LinearOperator(
        (n, n), lambda v: columns.combine(columns.correlate(v.ravel())), dtype=float
    )
    sizes, axes = eigsh(gram, number, v0=np.random.default_rng(0).normal(size=n), tol=1e-11)
    if sizes.min() < 1e-9 * sizes.max():
        raise DataError(f"The mediators have fewer than {number} factors. Lower latent=.")
    # The exposure's part is taken out as the mediator equation has it, whatever the sampling.
    scores = np.array(
        [columns.combine_unadjusted(columns.correlate(axis)) for axis in axes.T[::-1]]
    )
    scores = equations.sampling.unweighted(scores).T - equations.exposure @ (
        first.contrasts @ scores.T
    )
    return (scores - scores.mean(axis=0)) / scores.std(axis=0)
