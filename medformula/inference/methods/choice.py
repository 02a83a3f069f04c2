"""Which method fits."""

from collections.abc import Callable

from medformula.common.arrays import Ints
from medformula.equations import Equations
from medformula.inference.methods.debiased import balanced
from medformula.inference.methods.ols import least_squares, required_least_squares
from medformula.inference.methods.outcome_fit import OutcomeFit
from medformula.inference.methods.published import published
from medformula.inference.methods.sparse import on_support
from medformula.inference.methods.traits import LEAST_SQUARES, MAXIMUM_LIKELIHOOD, PUBLISHED, SPARSE
from medformula.inference.options import Options
from medformula.inference.standardise import Standardised

_EVENTS_FOR_EACH = 10
_ALWAYS_FEW = 3


def fit_outcome(
    columns: Standardised,
    equations: Equations,
    options: Options,
    strongest: Callable[[], Ints],
) -> OutcomeFit:
    """Fit by the method asked for, or the one that suits. `strongest` says what to balance."""
    asked, p = options.asked, columns.shape[1]
    if asked and not asked.guards_bias:
        return _FITS[asked](columns, equations, options)
    few = not asked and are_few(p, equations) and not options.debiasing_choices
    if few and (exact := least_squares(columns, equations)):
        return exact
    return balanced(columns, equations, options, strongest())


def are_few(p: int, equations: Equations) -> bool:
    """Whether p mediators are few enough to need no penalty."""
    if equations.outcome.family.is_linear:
        return p <= equations.for_outcome.dof / 2
    others = equations.for_outcome.basis.shape[1] - 1
    return p <= _ALWAYS_FEW or _EVENTS_FOR_EACH * (p + others) <= equations.informative_events


_FITS = {
    MAXIMUM_LIKELIHOOD: required_least_squares,
    LEAST_SQUARES: required_least_squares,
    PUBLISHED: published,
    SPARSE: on_support,
}
