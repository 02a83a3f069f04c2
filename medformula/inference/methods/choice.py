"""Which method fits."""

import numpy as np

from medformula._types import Floats, Ints
from medformula.errors import DataError
from medformula.inference.methods.common import OutcomeFit
from medformula.inference.methods.debiased import balanced, debiased, strongest_mediators
from medformula.inference.methods.ols import least_squares
from medformula.inference.methods.published import published
from medformula.inference.methods.sparse import on_support
from medformula.inference.options import Options
from medformula.inference.regression import Equations
from medformula.inference.standardise import Standardised


def fit_outcome(
    columns: Standardised,
    equations: Equations,
    options: Options,
    scores: Floats,
    focus: Ints | None,
) -> OutcomeFit:
    """Fit by the method asked for, or the one that suits.

    `scores` are the loadings over their standard errors. The strongest mediators are balanced, and
    so are the strongest of those in `focus`.
    """
    method, p, dof = options.method, columns.shape[1], equations.for_outcome.dof
    if method == "ols" and p >= dof:
        raise DataError(
            f"method='ols' needs more rows than coefficients, but {p:,} mediators meet {dof:,} "
            "residual degrees of freedom. Use method='debiased'."
        )
    if method == "ols" or (method == "auto" and p <= dof / 2 and not options.debiasing_choices):
        if fit := least_squares(columns, equations):
            return fit
        if method == "ols":
            raise DataError(
                "The mediators are collinear, so least squares cannot tell them apart. "
                "Use method='debiased', or leave out the redundant ones."
            )
    if method == "published":
        return published(columns, equations, options)
    fit = debiased(columns, equations, options)
    if method == "sparse":
        return on_support(fit, columns, options)
    strongest = strongest_mediators(scores, dof)
    if focus is not None:
        strongest = np.union1d(strongest, focus[strongest_mediators(scores[:, focus], dof)])
    if options.balance and len(strongest):
        return balanced(fit, columns, equations, options, strongest)
    return fit
