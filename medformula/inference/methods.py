"""Each method's fit of the outcome equation, and its way of finding a direction."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from medformula._types import Floats, Ints
from medformula.errors import DataError
from medformula.inference.options import Options
from medformula.inference.pilot import check_noise, fit_pilot
from medformula.inference.regression import Equations
from medformula.inference.standardise import Standardised
from medformula.solvers import (
    Columns,
    DenseColumns,
    Direction,
    SolverError,
    projection_direction,
    quantile_penalty,
)
from medformula.solvers.columns import COLLINEAR, Projected
from medformula.solvers.programme import programme_direction

Guards = Sequence[Floats]

_FINE_STEPS = 1.5 ** -np.arange(-10, 3.1, 0.25)
_WHOLE_STEPS = 1.5 ** -np.arange(-10, 5.1)
_LARGEST_INFLATION = 1e8  # beyond this variance inflation factor, mediators count as collinear


@dataclass(frozen=True)
class OutcomeFit:
    """What every method gives. Coefficients and loadings are on the standardised scale."""

    method: str
    coefficients: Floats
    residual: Floats
    noise_variance: float
    """σ̂_Z²."""
    direction: Callable[[Floats, Guards], Direction]
    """From a loading, and any further unit vectors along which no bias may be left."""
    shown: Floats
    """The θ̂ that is reported for each mediator."""
    n_selected: int
    """ŝ_M."""
    bias_scale: float = 0.0
    """κ, before it is capped at σ̂_E²."""
    balanced: Ints = field(default_factory=lambda: np.empty(0, np.intp))
    """The mediators that were left unpenalised, and corrected exactly."""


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
        return _published(columns, equations, options)
    fit = debiased(columns, equations, options)
    if method == "sparse":
        return _on_support(fit, columns, options)
    strongest = _strongest(scores, dof)
    if focus is not None:
        strongest = np.union1d(strongest, focus[_strongest(scores[:, focus], dof)])
    if options.balance and len(strongest):
        return _balanced(fit, columns, equations, options, strongest)
    return fit


def tolerances(n: int, p: int, steps: Floats = _FINE_STEPS) -> Floats:
    """The values of λ to try, falling."""
    return math.sqrt(2.01 * math.log(p) / n) * steps


def debiased(columns: Standardised, equations: Equations, options: Options) -> OutcomeFit:
    """The debiased fit in which every mediator is penalised."""
    pilot = fit_pilot(columns, equations.response, options.pilot, equations.for_outcome.dof)
    noise_variance = pilot.noise_sum / equations.for_outcome.dof
    return OutcomeFit(
        "debiased",
        pilot.coefficients,
        pilot.residual,
        noise_variance,
        partial(_direction, columns, tolerances(*columns.shape), options),
        pilot.coefficients,
        pilot.n_selected,
        _bias_scale(pilot.rank, columns, noise_variance),
    )


def _bias_scale(rank: int, columns: Columns, noise_variance: float) -> float:
    return 2 * rank * quantile_penalty(*columns.shape) ** 2 * noise_variance


def _direction(
    columns: Columns, grid: Floats, options: Options, loading: Floats, guards: Guards
) -> Direction:
    if options.uses_cvxpy:
        return programme_direction(columns, loading, grid, guards=guards, bound=options.mu)
    return projection_direction(columns, loading, grid, guards=guards)


def _strongest(scores: Floats, dof: int) -> Ints:
    """The mediators that the exposure moves clearly more than the typical one: the first √d.

    Against zero instead of the median, a chance link between the exposure and a factor that all
    mediators share would pass them all, and balancing the luckiest overstates the effect.
    """
    sizes, p = np.abs(scores), scores.shape[1]
    strength = (sizes - np.median(sizes, axis=1, keepdims=True)).max(axis=0)
    candidates = np.flatnonzero(strength > math.sqrt(2 * math.log(max(p, 2))))
    most = min(math.isqrt(dof), dof // 5)
    if most == 0 or len(candidates) <= most:
        return candidates if most else candidates[:0]
    cutoff = np.partition(strength[candidates], -most)[-most]
    return candidates[strength[candidates] >= cutoff * (1 - 1e-9)]


def _balanced(
    plain: OutcomeFit, columns: Standardised, equations: Equations, options: Options, chosen: Ints
) -> OutcomeFit:
    """Refit with the `chosen` mediators unpenalised, and leave none of their loading uncorrected.

    The bias is Σ B_k (θ_k − θ̂_k), and B_k is largest where the exposure moves a mediator most:
    just where mediation is likely. This makes those terms zero, whatever θ_k is.
    """
    n, response = columns.shape[0], equations.response
    left, singular, basis = np.linalg.svd(columns.take(chosen), full_matrices=False)
    rank = int((singular > COLLINEAR * singular[0]).sum())
    inverse = (left[:, :rank] / singular[:rank]) @ basis[:rank]  # the pseudo-inverse of X_T
    rest, grid = Projected(columns, basis[:rank]), tolerances(*columns.shape)
    check_noise(float(np.sum(rest.residual(response) ** 2)), response)
    pilot = fit_pilot(rest, rest.residual(response), options.pilot, equations.for_outcome.dof)
    coefficients = pilot.coefficients.copy()
    coefficients[chosen] += inverse @ (response - columns.combine(coefficients))
    noise_variance = pilot.noise_sum / (equations.for_outcome.dof - rank)

    def direction(loading: Floats, guards: Guards) -> Direction:
        if options.uses_cvxpy:
            return programme_direction(
                columns, loading, grid, guards=guards, exact=chosen, bound=options.mu
            )
        exact = n * loading[chosen] @ inverse
        target = loading - columns.correlate(exact) / n
        found = projection_direction(rest, loading, grid, target=target, guards=guards)
        return replace(found, weights=exact + found.weights)

    return replace(
        plain,
        coefficients=coefficients,
        residual=pilot.residual,
        noise_variance=noise_variance,
        direction=direction,
        bias_scale=_bias_scale(pilot.rank, columns, noise_variance),
        balanced=chosen,
    )


def least_squares(columns: Standardised, equations: Equations) -> OutcomeFit | None:
    """None if the mediators are collinear."""
    n, p = columns.shape
    rows, response = columns.take(np.arange(p)), equations.response
    try:
        inverse = np.linalg.inv(rows @ rows.T)
    except np.linalg.LinAlgError:
        return None
    inflation = n * inverse.diagonal()
    if not 0.5 < inflation.min() <= inflation.max() < _LARGEST_INFLATION:
        return None
    coefficients = inverse @ (rows @ response)
    # One step of refinement wins back the digits that forming X'X loses.
    coefficients += inverse @ (rows @ (response - coefficients @ rows))
    residual = response - coefficients @ rows
    check_noise(float(residual @ residual), response)
    noise_variance = float(residual @ residual) / (equations.for_outcome.dof - p)
    return OutcomeFit(
        "ols",
        coefficients,
        residual,
        noise_variance,
        lambda loading, guards: Direction(n * (inverse @ loading) @ rows, np.zeros(p), 0.0),
        coefficients,
        int((coefficients**2 >= 4 * noise_variance * inverse.diagonal()).sum()),
    )


def _published(columns: Standardised, equations: Equations, options: Options) -> OutcomeFit:
    """Everything centred, nothing scaled, and the exposure and covariates penalised too."""
    n, p = columns.shape
    mediators = columns.take_unadjusted(np.arange(p)).T * columns.scale
    matrix = np.column_stack((equations.exposure, equations.outcome_covariates, mediators))
    matrix -= matrix.mean(axis=0)
    whole, others = DenseColumns(matrix), matrix.shape[1] - p
    try:
        pilot = fit_pilot(whole, equations.outcome - equations.outcome.mean(), options.pilot, n)
    except (DataError, SolverError) as error:
        raise DataError(
            "method='published' scales nothing, and in these units its lasso fits the outcome "
            "exactly, leaving no noise to estimate. Standardise the mediators, M = scale(...), and "
            "any covariate with a large spread; or use the default method, which ignores units."
        ) from error
    coefficients = pilot.coefficients[others:] * columns.scale
    grid = tolerances(*whole.shape, _WHOLE_STEPS)

    def direction(loading: Floats, guards: Guards) -> Direction:
        padded, *rest = (
            np.r_[np.zeros(others), each * columns.scale] for each in (loading, *guards)
        )
        found = _direction(whole, grid, options, padded, [g / np.linalg.norm(g) for g in rest])
        return replace(found, remainder=found.remainder[others:] / columns.scale)

    return OutcomeFit(
        "published",
        coefficients,
        pilot.residual,
        pilot.noise_sum / n,
        direction,
        coefficients,
        int(np.count_nonzero(coefficients)),
    )


def _on_support(fit: OutcomeFit, columns: Standardised, options: Options) -> OutcomeFit:
    """Take the pilot's support for the truth, and correct on those columns alone."""
    n, p = columns.shape
    support = np.flatnonzero(fit.coefficients)

    def direction(loading: Floats, guards: Guards) -> Direction:
        if not len(support):
            return Direction(np.zeros(n), np.zeros(p), 0.0)
        chosen, grid = DenseColumns(columns.take(support).T), tolerances(n, fit.n_selected)
        return replace(
            _direction(chosen, grid, options, loading[support], ()), remainder=np.zeros(p)
        )

    return replace(fit, method="sparse", direction=direction, bias_scale=0.0)
