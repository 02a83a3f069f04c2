"""Which method fits."""

from medformula.equations import Equations
from medformula.errors import DataError, MedformulaError
from medformula.inference import tuning
from medformula.inference.fit import likelihood
from medformula.inference.fit.debiased import debiased
from medformula.inference.fit.least_squares import least_squares
from medformula.inference.fit.published import on_support, published
from medformula.inference.fit.standardise import Standardised
from medformula.inference.fit.working import Working
from medformula.inference.methods import PUBLISHED, SPARSE
from medformula.inference.options import Options

_OF_THE_PAPER = {PUBLISHED: published, SPARSE: on_support}


def fit_outcome(mediators: Standardised, options: Options) -> Working:
    """Fit by the method asked for, or the one that suits."""
    equations, asked, p = mediators.equations, options.asked, mediators.shape[1]
    is_linear = equations.outcome.family.is_linear
    check_family(options, equations)
    if asked and asked in _OF_THE_PAPER:
        return _OF_THE_PAPER[asked](mediators, options)
    is_required = asked and not asked.penalised
    if is_required or (not asked and are_few(p, equations) and not options.debiasing_choices):
        unpenalised = least_squares if is_linear else likelihood.maximum_likelihood
        if found := unpenalised(mediators, options):
            return found
    if is_required:
        raise DataError(_why_not_unpenalised(p, equations))
    return (debiased if is_linear else likelihood.debiased)(mediators, options)


def are_few(p: int, equations: Equations) -> bool:
    """Whether p mediators are few enough to need no penalty."""
    if equations.outcome.family.is_linear:
        return tuning.ROWS_FOR_LEAST_SQUARES * p <= equations.for_outcome.dof
    columns = p + equations.for_outcome.basis.shape[1] - 1
    events = equations.informative_events
    return p <= tuning.ALWAYS_FEW or tuning.EVENTS_FOR_LIKELIHOOD * columns <= events


def check_family(options: Options, equations: Equations) -> None:
    """Refuse the choices that only a linear model can honour."""
    family, is_linear_only = equations.outcome.family, options.asked in _OF_THE_PAPER
    if not family.is_linear and (is_linear_only or options.pilot is not None):
        choice = f"method={options.method!r}" if is_linear_only else "pilot="
        raise MedformulaError(
            f"{choice} is for linear models, not {family.model} ones. Leave it out."
        )


def _why_not_unpenalised(p: int, equations: Equations) -> str:
    if not equations.outcome.family.is_linear:
        return (
            "Maximum likelihood has no finite answer: the mediators are collinear, too many, or "
            "separate the outcome. Use method='debiased'."
        )
    if p >= (dof := equations.for_outcome.dof):
        return (
            f"method='ols' needs more rows than coefficients, but {p:,} mediators meet {dof:,} "
            "residual degrees of freedom. Use method='debiased'."
        )
    return (
        "The mediators are collinear, so least squares cannot tell them apart. "
        "Use method='debiased', or leave out the redundant ones."
    )
