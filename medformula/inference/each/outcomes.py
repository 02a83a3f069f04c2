"""The outcome equation of each mediator, with the errors that its fit alone would have."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from medformula.common.arrays import Floats, Mask, inverse
from medformula.equations import Equations
from medformula.equations.regression import FULL_LEVERAGE, SEPARATED
from medformula.inference import tuning
from medformula.inference.checks.likelihood import events_needed
from medformula.inference.each.newton import Newton
from medformula.inference.each.regressions import Fitted, Projection, Regressions
from medformula.inference.each.rows import OwnRows
from medformula.inference.estimands.ordinary import ordinary
from medformula.inference.variance.parts import inflated
from medformula.solvers.sums import group_sums

STRONG = 0.7
"""In standard errors: the fourth root of the sum of the rows' influences to the fourth power.
It is at least the strongest row's, and with less no few rows decide a result."""
_HEAVY = 0.4  # likewise, the root of the sum of the squares of the rows' shares in θ's information
_LEAST_NOISE = 1e-4  # the share of the outcome's variance that a mediator must leave


class Ordinary(NamedTuple):
    """The exposure's coefficients in the regression without the mediator."""

    values: Floats
    influence: Floats
    """q × mediators × n."""


class OutcomeFits(NamedTuple):
    """The estimates are θ, and then the q direct effects."""

    values: Floats
    covariance: Floats
    theta_variance: Floats
    theta_dof: Floats
    """These two are for the test of θ alone."""
    is_ordinary: Mask
    ordinary: Ordinary | None
    """None where it is the total effect."""
    direct_influence: Floats | None
    total_covariance: Floats | None = None
    """If the total effect is a coefficient of the ordinary regression."""


def _beside(slopes: Floats) -> Floats:
    """From θ and the exposure's coefficients beside the mediator's residual, to θ and δ."""
    change = np.tile(np.eye(slopes.shape[1] + 1), (len(slopes), 1, 1))
    change[:, 1:, 0] = -slopes
    return change


class Linear:
    def __init__(self, equations: Equations, robust: bool) -> None:
        self._equations = equations
        self._robust = robust
        self._adjusted = adjusted = equations.fully_adjusted()
        self._projection = Projection(adjusted.for_outcome, equations.sampling)
        self._fourth_powers = np.array([equations.response**4, np.ones(len(equations.exposure))])

    def fit(self, mediators: Fitted, second: Regressions) -> OutcomeFits:
        rows, x, squares = second.rows, mediators.residual, mediators.squares
        y = second.response(self._equations)
        theta = np.vecdot(x, y.residual) / squares
        left, dof = y.squares - theta**2 * squares, second.dof - 1
        noise, change = left / dof, _beside(mediators.slopes)
        values = np.column_stack((theta, y.slopes - mediators.slopes * theta[:, None]))
        apart = np.zeros(change.shape)
        apart[:, 0, 0] = 1 / squares
        apart[:, 1:, 1:] = second.metric
        covariance = noise[:, None, None] * (change @ apart @ change.mT)
        variance, theta_dof = covariance[:, 0, 0], np.minimum(dof, rows.dof)

        influence = None
        if self._robust or not self._equations.same_covariates:
            residual = y.residual - theta[:, None] * x
            scaled = residual * np.sqrt(rows.n * second.nesting_factor / dof)[:, None]
            influence = np.empty((len(change[0]), *x.shape))
            np.multiply(x / squares[:, None], scaled, out=influence[0])
            np.multiply(second.contrasts, scaled, out=influence[1:])
            influence[1:] -= mediators.slopes.T[..., None] * influence[0]
        if influence is not None and self._robust:
            covariance = rows.sandwich(influence)
            sandwich = covariance[:, 0, 0]
            if rows.cluster_sizes is not None:
                sandwich, most = _by_cluster_means(x / np.sqrt(squares)[:, None], residual, second)
                sandwich /= squares
                theta_dof = np.maximum(np.minimum(theta_dof, most), 1)
            variance = np.maximum(variance, sandwich)

        pull, heaviness = np.vecdot(mediators.fourth_powers[:, None], self._fourth_powers).T
        is_ordinary = pull < STRONG**4 * (squares**2 * variance) ** 2
        is_ordinary &= (heaviness < (_HEAVY * squares) ** 2) & (left > _LEAST_NOISE * y.squares)
        found = values, covariance, variance, theta_dof
        if influence is not None and not self._equations.same_covariates:
            both = self._projection.on(rows)
            plain = both.response(self._adjusted)
            total = Ordinary(plain.slopes, coefficient_influence(both, plain))
            return OutcomeFits(*found, is_ordinary & both.is_ordinary, total, influence[1:])
        total_covariance = coefficient_covariance(second, y, self._robust)
        return OutcomeFits(*found, is_ordinary, None, None, total_covariance)


def coefficient_influence(regressions: Regressions, fitted: Fitted) -> Floats:
    """Each row's part in the errors of the exposure's coefficients, as in HC1."""
    factor = regressions.rows.n * regressions.nesting_factor / regressions.dof
    return regressions.contrasts * (fitted.residual * np.sqrt(factor)[:, None])


def coefficient_covariance(regressions: Regressions, fitted: Fitted, robust: bool) -> Floats:
    if robust:
        return regressions.rows.sandwich(coefficient_influence(regressions, fitted))
    return (fitted.squares / regressions.dof)[:, None, None] * regressions.metric


def _by_cluster_means(unit: Floats, residual: Floats, second: Regressions) -> tuple[Floats, Floats]:
    """The sandwich that tests a single θ, for an x of length 1; and its degrees of freedom."""
    rows, basis = second.rows, second.projection.basis
    clusters, sizes = rows.sampling.clusters, rows.cluster_sizes
    assert clusters is not None
    assert sizes is not None
    sums = group_sums(np.ones(len(basis)), clusters, sizes.shape[1], basis)
    sums = sums - rows.lost_sums(basis, clusters)
    between = np.vecdot(sums @ second.inverse, sums) + group_sums(unit, clusters, len(sums[0])) ** 2
    between *= inverse(sizes)
    between[between > FULL_LEVERAGE] = 0.0
    usual = 1 - (second.dof - 1) / rows.n
    leverage = np.maximum(between, usual[:, None]).take(clusters, 1)
    sandwich = rows.sandwich(inflated(unit * residual, leverage, 0.5)[None])[:, 0, 0]
    dof = rows.n_clusters * (1 - np.vecdot(between, sizes) / rows.n) * tuning.SANDWICH_DOF
    return sandwich * second.nesting_factor, dof


class ByLikelihood:
    def __init__(self, equations: Equations, robust: bool) -> None:
        self._equations = equations
        self._robust = robust
        self._newton = Newton(equations, equations.baseline)
        self._ordinary = ordinary(equations)

    def fit(self, mediators: Fitted, second: Regressions) -> OutcomeFits:
        equations, rows = self._equations, second.rows
        scale = np.sqrt(mediators.squares / rows.n)
        x = equations.sampling.unweighted(mediators.residual / scale[:, None])
        found = self._newton.maximise(x, rows)
        apart = np.zeros((len(x), len(mediators.slopes[0]) + 1, found.coefficients.shape[1]))
        apart[:, 0, -1] = 1 / scale
        apart[:, 1:, :-1] = equations.baseline.to_exposure
        contrasts = _beside(mediators.slopes) @ apart
        dof = equations.for_outcome.dof - (x.shape[1] - rows.n)
        if self._robust:
            factor = np.sqrt(rows.n * self._nesting_factor(rows) / (dof - 1))
            influence = found.influence(contrasts * factor[:, None, None])
            covariance, influence = rows.sandwich(influence), influence[1:]
        else:
            influence = found.influence(contrasts[:, 1:])
            covariance = contrasts @ found.covariance @ contrasts.mT

        modelled, variance = found.covariance[:, -1, -1], covariance[:, 0, 0]
        powers = np.square(x * found.local.score)
        is_ordinary = (
            np.vecdot(powers, powers) * modelled**4 < STRONG**4 * (variance * scale**2) ** 2
        )
        powers = np.multiply(np.square(x, out=powers), found.local.curvature, out=powers)
        is_ordinary &= np.vecdot(powers, powers) * modelled**2 < _HEAVY**2
        is_ordinary &= found.is_settled & (modelled < SEPARATED**2) & self._have_events(rows)
        values = np.vecdot(contrasts, found.coefficients[:, None])
        del found, powers
        total, is_settled = self._without_mediator(rows, dof)
        return OutcomeFits(
            values, covariance, variance, rows.dof, is_ordinary & is_settled, total, influence
        )

    def _nesting_factor(self, rows: OwnRows) -> Floats:
        return 1 - self._equations.for_outcome.n_nested / (rows.n - 1)

    def _have_events(self, rows: OwnRows) -> Mask:
        """Whether the gaps leave enough, or at least most of those that there are."""
        equations = self._equations
        is_event = equations.outcome.values > 0
        is_rarer = is_event if is_event.sum() == equations.informative_events else ~is_event
        left = is_rarer.sum() - np.bincount(rows.owners, is_rarer[rows.gaps], rows.size)
        needed = events_needed(len(equations.baseline.rows) + 1)
        return left >= min(needed, 0.8 * is_rarer.sum() + 1)

    @cached_property
    def _marginal(self) -> Newton:
        equations = self._equations
        return self._newton if equations.same_covariates else Newton(equations, equations.marginal)

    def _without_mediator(self, rows: OwnRows, dof: Floats) -> tuple[Ordinary, Mask]:
        factor = np.sqrt(rows.n * self._nesting_factor(rows) / dof if self._robust else np.ones(1))
        if not rows.has_gaps:
            influence = self._ordinary.influence[:, None] * factor
            return Ordinary(self._ordinary.values[None], influence), np.ones(1, bool)
        found = self._marginal.maximise(np.zeros(rows.shape), rows)
        contrasts = np.pad(self._marginal.baseline.to_exposure, ((0, 0), (0, 1)))
        influence = found.influence(contrasts * factor[:, None, None])
        return Ordinary(found.coefficients @ contrasts.T, influence), found.is_settled
