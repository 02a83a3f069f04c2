"""The leading factors of the mediators, which stand in for batch and cell composition."""

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Equations
from medformula.errors import DataError
from medformula.inference.prepare import prepare
from medformula.mediators import MediatorSource

_MEDIATORS_FOR_EACH = 5
_ROWS_FOR_EACH = 4


def with_factors(mediators: MediatorSource, equations: Equations, number: int) -> Equations:
    """With this `number` of latent factors, unless the equations have them already."""
    if number == equations.n_factors:
        return equations
    equations, outside = equations.without_factors(), equations.outside_factors
    if not number:
        return equations
    if outside is None:
        return equations.with_factors(leading_factors(mediators, equations, number))
    if number > outside.shape[1]:
        raise DataError(f"The scan's mediators allow no more than {outside.shape[1]} factors.")
    return equations.with_factors(outside[:, :number])


def leading_factors(
    mediators: MediatorSource, equations: Equations, number: int, spare: int = 0
) -> Floats:
    """n × k, by Lanczos' method. With more `spare` ones if the mediators have them."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    columns = prepare(mediators, equations)
    (n, p), dof = columns.shape, equations.for_outcome.dof
    if number > (most := min(p // _MEDIATORS_FOR_EACH, dof // _ROWS_FOR_EACH)):
        raise DataError(
            f"latent={number} is too many: {p:,} mediators and {dof:,} degrees of freedom allow "
            f"{most}. Each factor needs {_MEDIATORS_FOR_EACH} mediators, or it cannot be told from "
            "their own effects."
        )
    gram = LinearOperator((n, n), lambda v: columns.times_gram(v.ravel()), dtype=float)
    start = np.random.default_rng(0).normal(size=n)
    sizes, axes = eigsh(gram, min(number + spare, most), v0=start, tol=1e-11)
    axes = axes.T[sizes >= 1e-9 * sizes.max()][::-1]
    if len(axes) < number:
        raise DataError(f"The mediators have fewer than {number} factors. Lower latent=.")
    scores = columns.combine_unadjusted(columns.correlate(axes))
    return without_exposure(equations.sampling.unweighted(scores).T, equations)


def without_exposure(scores: Floats, equations: Equations) -> Floats:
    """Prepared, and less the exposure's part as the mediator equation has it."""
    slopes = equations.for_mediators.contrasts @ equations.sampling.weighted(scores.T).T
    scores = scores - equations.exposure @ slopes
    return (scores - scores.mean(axis=0)) / scores.std(axis=0)
