"""The linear model that a likelihood amounts to near its fit."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.equations import Equations
from medformula.equations.families import Local
from medformula.errors import DataError, MedformulaError
from medformula.inference.likelihood.baseline import RIDGE, SEPARATED, Baseline, baseline, maximise
from medformula.inference.likelihood.penalised import Penalised, dispersion_at, penalised
from medformula.inference.methods.choice import are_few
from medformula.inference.methods.debiased import Balance, bias_scale
from medformula.inference.methods.outcome_fit import OutcomeFit, find_direction, tolerances
from medformula.inference.methods.traits import DEBIASED, MAXIMUM_LIKELIHOOD
from medformula.inference.options import Options
from medformula.inference.pilot import penalty_level
from medformula.inference.problem import Problem
from medformula.inference.standardise import Standardised
from medformula.solvers import Columns, Direction
from medformula.solvers.columns import Mapped, Projected

_EVENTS_FOR_EACH_BALANCED = 5
_NONE = np.empty(0, np.intp)


@dataclass(frozen=True, eq=False)
class Working:
    """Everything is divided by √ι, so that the columns have mean square near 1.

    The residual is then r/√ι, and its variance σ_Z² is 1/ι times any dispersion.
    """

    fit: OutcomeFit
    local: Local
    predictor: Floats
    columns: Columns
    """RX, with RH projected out."""
    basis: Floats
    """Of RH, n × k."""
    exposure: Floats
    """The exposure's coefficients beside X."""
    contrasts: Floats
    """u, q × n: the exposure's rows of (RH)⁺."""
    leak: Floats
    """u'RX, q × p. X is orthogonal to H, but RX is not to RH."""
    exact: tuple[Floats, Floats] | None = None
    """Under maximum likelihood: the rows (H, X), and the covariance of their coefficients."""

    @property
    def scale(self) -> float:
        return float(np.sqrt(self.local.mean_square))


def check_family(options: Options, equations: Equations) -> None:
    """Refuse the choices that only a linear model can honour."""
    asked, family = options.asked, equations.outcome.family
    is_linear_only = asked and asked.penalised and not asked.guards_bias
    if not family.is_linear and (is_linear_only or options.pilot is not None):
        choice = f"method={options.method!r}" if is_linear_only else "pilot="
        raise MedformulaError(
            f"{choice} is for linear models, not {family.model} ones. Leave it out."
        )


def working_model(problem: Problem) -> Working:
    """Fit by the method asked for, or the one that suits."""
    columns, equations, options = problem.columns, problem.equations, problem.options
    asked = options.asked
    check_family(options, equations)
    few = not asked and are_few(columns.shape[1], equations) and not options.debiasing_choices
    if (few or (asked and not asked.penalised)) and (found := unpenalised(columns, equations)):
        return found
    if asked and not asked.penalised:
        raise DataError(
            "Maximum likelihood has no finite answer: the mediators are collinear, too many, or "
            "separate the outcome. Use method='debiased'."
        )
    most = equations.informative_events // _EVENTS_FOR_EACH_BALANCED
    return debiased(columns, equations, options, problem.strongest(equations.for_outcome.dof, most))


def unpenalised(columns: Standardised, equations: Equations) -> Working | None:
    """None if the mediators are collinear or separate the outcome."""
    base, (n, p) = baseline(equations), columns.shape
    if p >= equations.for_outcome.dof:
        return None
    k, rows = len(base.rows), np.vstack((base.rows, columns.unweighted.take(np.arange(p))))
    start = np.r_[base.fit.coefficients, np.zeros(p)]
    found = maximise(equations.likelihood, rows, start, lambda share: columns.report(share / 2))
    if (
        found is None
        or not 0
        < (variances := found.covariance.diagonal()[k:]).min()
        <= variances.max()
        < SEPARATED**2
    ):
        return None
    theta, local = found.coefficients[k:], found.local
    scale = np.sqrt(local.mean_square)

    def direction(loading: Floats, guards: object) -> Direction:
        return Direction(
            n * scale * local.apply(loading @ found.covariance[k:] @ rows), np.zeros(p), 0.0
        )

    n_selected = int((theta**2 >= 4 * variances).sum())
    fit = OutcomeFit(
        MAXIMUM_LIKELIHOOD, theta, local.residual / scale, scale**-2, direction, theta, n_selected
    )
    parts = _linearised(base, columns, local, found.coefficients[:k])
    return Working(fit, local, found.coefficients @ rows, *parts, (rows, found.covariance))


def debiased(
    columns: Standardised, equations: Equations, options: Options, chosen: Ints = _NONE
) -> Working:
    base, (n, p) = baseline(equations), columns.shape
    level = penalty_level(n, p, equations.for_outcome.dof / columns.design_effect)
    penalty = level * np.sqrt(base.fit.local.mean_square)
    dispersed = options.robust and equations.outcome.family.has_dispersion
    dispersed &= not equations.outcome.two_valued

    def dispersion(local: Local) -> float:
        usual = base.fit.local.mean_square / equations.sampling.efficiency
        return dispersion_at(local, usual) if dispersed else 1.0

    finer, free = equations.finer_likelihood, base.fit.coefficients
    lasso = partial(penalised, finer or equations.likelihood, base.rows, columns.unweighted)
    local = finer(free @ base.rows) if finer else base.fit.local
    start = Penalised(free, np.zeros(p), local, dispersion(local))
    plain = found = lasso(start, penalty, dispersion, _NONE)
    columns.report(0.3)
    if len(chosen):
        found = lasso(plain, penalty, dispersion, chosen)
    local = found.local.steadied()
    parts = _linearised(base, columns, local, found.free)
    variance, rank = (
        found.dispersion / local.mean_square,
        np.count_nonzero(np.delete(found.theta, chosen)),
    )
    fit = OutcomeFit(
        DEBIASED,
        found.theta,
        local.residual / np.sqrt(local.mean_square),
        variance,
        Balance(parts[0], chosen, options).direction
        if len(chosen)
        else partial(find_direction, parts[0], tolerances(n, p), options),
        plain.theta,
        int(np.count_nonzero(plain.theta)),
        bias_scale(int(rank), columns, variance),
        chosen,
    )
    return Working(
        fit, local, found.free @ base.rows + columns.unweighted.combine(found.theta), *parts
    )


def _linearised(
    base: Baseline, columns: Standardised, local: Local, free: Floats
) -> tuple[Columns, Floats, Floats, Floats, Floats]:
    scale = np.sqrt(local.mean_square)
    mapped = Mapped(
        columns.unweighted, lambda x: local.apply(x) / scale, lambda v: local.adjoint(v) / scale
    )
    axes, singular, basis = np.linalg.svd(local.apply(base.rows), full_matrices=False)
    contrasts = scale * base.to_exposure @ (axes * singular / (singular**2 + RIDGE)) @ basis
    leak = np.array([mapped.correlate(row) for row in contrasts])
    return Projected(mapped, basis), basis.T, base.to_exposure @ free, contrasts, leak
