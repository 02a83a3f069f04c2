"""The figures of every mediator of a block, each as its fit alone would give them."""

import numpy as np

from medformula.common.arrays import Floats, Mask
from medformula.equations import Equations, Estimand
from medformula.inference.checks.shapes import SPREAD_MATTERS, has_two_values
from medformula.inference.each.figures import Figures
from medformula.inference.each.outcomes import (
    STRONG,
    ByLikelihood,
    Linear,
    OutcomeFits,
    coefficient_covariance,
)
from medformula.inference.each.regressions import Fitted, Projection, Regressions
from medformula.inference.each.rows import OwnRows
from medformula.inference.estimands.mediators import Tested
from medformula.inference.options import Options
from medformula.inference.testing.proportion import Share

_LEAST_OWN = 1e-12  # the share of a mediator's sum of squares that the other columns must leave
_GLANCE = 32  # rows, which nearly always show a third value


def applies(equations: Equations, options: Options) -> bool:
    """Other designs take the general route, one mediator at a time."""
    sampling = equations.sampling
    is_cohort = sampling.estimand is Estimand.PRODUCT and sampling.periods is None
    return is_cohort and not (equations.interacts or options.latent)


class Blocks:
    """What the models of one mediator share. Threads may use it together."""

    def __init__(self, equations: Equations, robust: bool) -> None:
        sampling = equations.sampling
        self._equations = equations
        self._robust = robust
        self._first = Projection(equations.for_mediators, sampling)
        # A baseline hazard takes up the strata's means, so the first residual can serve twice.
        is_same = equations.same_covariates and not equations.adjusts_for_entry
        self._second = None if is_same else Projection(equations.for_outcome, sampling)
        self._outcome = (Linear if equations.is_linear else ByLikelihood)(equations, robust)
        self._fourth_powers = equations.for_mediators.contrasts**4

    @np.errstate(all="ignore")  # whatever is not finite is not ordinary
    def fit(self, block: Floats) -> tuple[Figures, Mask]:
        """Also whether each is ordinary. The others may need a warning, or have no fit at all."""
        sampling = self._equations.sampling
        rows = OwnRows(block, sampling)
        values: Floats = np.array(block, np.float64, order="C", copy=rows.has_gaps or None)
        values = sampling.weighted(rows.blanked(values) if rows.has_gaps else values)
        first = second = self._first.on(rows)
        beta = beside = first.fit(values)
        if self._second:
            second = self._second.on(rows)
            beside = second.fit(values)
        is_ordinary = np.minimum(beta.squares, beside.squares) > _LEAST_OWN * np.vecdot(
            values, values
        )
        del values
        is_ordinary &= first.is_ordinary & second.is_ordinary & (rows.n_clusters > 1)
        if self._robust:
            is_ordinary &= first.keeps_nesting() & second.keeps_nesting()
        if sampling.prevalence is not None:  # the weights follow the rows
            is_ordinary &= rows.n == block.shape[1]

        outcome = self._outcome.fit(beside, second)
        beta_covariance = coefficient_covariance(first, beta, self._robust)
        figures = _figures(beta.slopes, beta_covariance, first, outcome)
        is_ordinary &= outcome.is_ordinary & self._need_no_warning(block, beta, figures)
        return figures, is_ordinary & np.isfinite(figures.effects.covariance).all(axis=1)

    def _need_no_warning(self, block: Floats, beta: Fitted, figures: Figures) -> Mask:
        """Of rows that decide β; and for a ratio, of more than a shift in the mediator's mean."""
        equations = self._equations
        is_calm: Mask = np.ones(len(block), bool)
        if not equations.is_linear:
            squares = equations.sampling.unweighted(np.square(beta.residual))
            missed = np.vecdot(squares[:, None], equations.for_mediators.contrasts)
            missed *= figures.theta.values**2 / 2
            is_calm &= (missed**2 < SPREAD_MATTERS**2 * figures.effects.part_variance).all(1)
            steps = np.diff(np.sort(block[:, :_GLANCE])) > 0
            for at in np.flatnonzero(steps.sum(axis=1) < 2):
                is_calm[at] &= not has_two_values(block[at][~np.isnan(block[at])])
        pulls = np.vecdot(beta.fourth_powers[:, None], self._fourth_powers)
        return is_calm & (pulls < (STRONG * figures.beta.errors) ** 4).all(axis=1)


def _figures(beta: Floats, of_beta: Floats, first: Regressions, outcome: OutcomeFits) -> Figures:
    """By the delta method. The errors of the two equations are independent."""
    rows, (count, q) = first.rows, beta.shape
    theta, direct = outcome.values[:, :1], outcome.values[:, 1:]
    slopes = np.zeros((count, 2 * q, 1 + q))  # of the indirect and total effects, in θ and δ
    slopes[:, :, 0] = np.tile(beta, 2)
    slopes[:, q:, 1:] = np.eye(q)
    covariance = slopes @ outcome.covariance @ slopes.mT
    covariance += np.tile(theta[..., None] ** 2 * of_beta, (2, 2))
    dof = total_dof = np.full(1, np.inf) if rows.sampling.clusters is None else rows.dof
    if outcome.total_covariance is not None:
        change = np.tile(np.eye(2 * q), (count, 1, 1))
        change[:, q:, q:] = _rescaling(covariance[:, q:, q:], outcome.total_covariance)
        covariance = change @ covariance @ change.mT
        total_dof = np.minimum(first.dof, dof)
    effects = difference = Share.by_term(beta * theta, beta * theta + direct, covariance, total_dof)
    if outcome.ordinary and outcome.direct_influence is not None:
        total, influence = outcome.ordinary
        influence = np.concatenate(
            np.broadcast_arrays(influence - outcome.direct_influence, influence)
        )
        difference = Share.by_term(total - direct, total, rows.sandwich(influence), dof)
    beta_errors = np.sqrt(of_beta.diagonal(axis1=1, axis2=2))
    return Figures(
        rows.n[:, None],
        Tested(beta, beta_errors, np.minimum(first.dof, rows.dof)[:, None]),
        Tested(theta, np.sqrt(outcome.theta_variance)[:, None], outcome.theta_dof[:, None]),
        dof[:, None],
        effects,
        difference,
    )


def _rescaling(given: Floats, wanted: Floats) -> Floats:
    """As `working.rescaling`, for each mediator."""

    def power(matrices: Floats, exponent: float) -> Floats:
        values, vectors = np.linalg.eigh(np.where(np.isfinite(matrices), matrices, 0.0))
        return vectors * values[:, None] ** exponent @ vectors.mT

    units = given.diagonal(axis1=1, axis2=2)[:, None] ** 0.5
    given = given / units / units.mT
    inverse = power(given, -0.5) / units
    return units.mT * power(given, 0.5) @ power(inverse @ wanted @ inverse.mT, 0.5) @ inverse
