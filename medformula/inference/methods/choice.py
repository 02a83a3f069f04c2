"""Which method fits."""

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.equations import Equations
from medformula.inference.methods.debiased import balanced, debiased, strongest_mediators
from medformula.inference.methods.ols import least_squares, required_least_squares
from medformula.inference.methods.outcome_fit import OutcomeFit
from medformula.inference.methods.published import published
from medformula.inference.methods.sparse import on_support
from medformula.inference.methods.traits import LEAST_SQUARES, PUBLISHED, SPARSE
from medformula.inference.options import Options
from medformula.inference.standardise import Standardised


def fit_outcome(
    columns: Standardised,
    equations: Equations,
    options: Options,
    scores: Floats,
    focus: Ints | None,
) -> OutcomeFit:
    """Fit by the method asked for, or the one that suits.

    `scores` say how far the exposure moves each mediator. The strongest mediators are balanced, and
    so are the strongest of those in `focus`.
    """
    asked, p, dof = options.asked, columns.shape[1], equations.for_outcome.dof
    if asked and not asked.guards_bias:
        return _FITS[asked](columns, equations, options)
    few = not asked and are_few(p, equations) and not options.debiasing_choices
    if few and (exact := least_squares(columns, equations)):
        return exact
    fit = debiased(columns, equations, options)
    strongest = strongest_mediators(scores, dof)
    if focus is not None:
        strongest = np.union1d(strongest, focus[strongest_mediators(scores[:, focus], dof)])
    if options.balance and len(strongest):
        return balanced(fit, columns, equations, options, strongest)
    return fit


def are_few(p: int, equations: Equations) -> bool:
    """Whether p mediators are few enough to need no penalty."""
    return p <= equations.for_outcome.dof / 2


_FITS = {LEAST_SQUARES: required_least_squares, PUBLISHED: published, SPARSE: on_support}
