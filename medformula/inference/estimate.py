"""One fit, from arrays to effects, their covariance and the joint test."""

from dataclasses import dataclass

import numpy as np

from medformula.common.arrays import Floats, Ints, Progress
from medformula.equations import Equations
from medformula.equations.regression import Regression
from medformula.errors import DataError
from medformula.inference.coding import joint_sizes, principal_axes
from medformula.inference.correction import Correction
from medformula.inference.covariance import covariance
from medformula.inference.effects import Effects
from medformula.inference.methods.choice import fit_outcome
from medformula.inference.methods.outcome_fit import OutcomeFit, tolerances
from medformula.inference.methods.traits import Method
from medformula.inference.options import Options
from medformula.inference.sandwich import Errors
from medformula.inference.standardise import Standardised
from medformula.inference.wald import JointTest, chi_bound, joint_test
from medformula.solvers import quantile_penalty

REVISION = 2
"""Raised by any change to the numbers, so that checkpoints know which sets to fit again."""

_FEWEST_DOF = 2
_TOLERABLE_BIAS = 1.0


@dataclass(frozen=True, eq=False)
class Workings:
    """The fit behind the effects, in which the balanced mediators are not penalised."""

    coefficients: Floats
    """On the standardised scale."""
    residual: Floats
    mediated: Floats
    """The estimate of Eθ."""
    forms: Floats
    """2q × n: how the outcome's noise reaches the indirect, then the direct effects."""


@dataclass(frozen=True)
class Estimate:
    """The numbers of a fit. Arrays over mediators cover those kept, in their own units."""

    method: Method
    effects: Effects
    test: JointTest
    kept: Ints
    scale: Floats
    beta: Floats
    """q × p."""
    beta_errors: Floats
    """Its classical standard errors."""
    theta: Floats
    residual: Floats
    """The residual that goes with `theta`."""
    n_moved: int
    """ŝ_A."""
    n_selected: int
    """ŝ_M."""
    balanced: Ints
    hidden_bias: float
    """In standard errors: what strongly moved mediators that are not balanced could hide."""
    tolerance: float
    """The largest λ at which a direction was found."""
    largest_share: float
    """The largest w_i²/‖w‖²: how much one row carries of a direction's variance."""
    noise_variance: float
    design_effect: float = 1.0
    workings: Workings | None = None
    """None in what an old release stored."""

    @property
    def is_undercorrected(self) -> bool:
        """Whether enough strongly moved mediators go uncorrected to bias the estimate."""
        return self.hidden_bias > _TOLERABLE_BIAS

    @property
    def is_unidentified(self) -> bool:
        """Whether a direction could not reach even the λ that the theory asks for."""
        usual = tolerances(len(self.residual), len(self.kept), np.ones(1))[0]
        usual *= np.sqrt(self.design_effect)
        return self.method.guards_bias and self.tolerance > usual * (1 + 1e-9)


def estimate(
    mediators: Floats,
    equations: Equations,
    options: Options,
    *,
    blocks: Ints | None = None,
    through: int = 0,
    progress: Progress | None = None,
) -> Estimate:
    """Fit the model.

    With `blocks` (a number for each mediator), the indirect effect is that of the block `through`,
    given the others, and the direct effect is all the rest.
    """
    first, second = equations.for_mediators, equations.for_outcome
    if min(first.dof, second.dof) < _FEWEST_DOF:
        raise DataError(
            f"Too few rows: {len(mediators):,} leave {min(first.dof, second.dof)} degrees of "
            "freedom after the exposure and covariates. Use fewer covariates, or more rows."
        )
    report = progress or (lambda share: None)
    columns = Standardised(mediators, equations, progress and (lambda share: report(0.6 * share)))
    marked = 1.0 if blocks is None else blocks[columns.kept] == through
    loadings, outcome_loadings = columns.loadings * marked, columns.outcome_loadings * marked
    scores = joint_sizes(columns.loadings, first.metric)[None] / columns.spread
    n_moved = np.count_nonzero(scores >= chi_bound(2.0, len(loadings)))
    if not equations.share_covariates:
        spread = np.sqrt(len(mediators) / second.dof)
        scores = np.vstack((scores, joint_sizes(columns.outcome_loadings, second.metric) / spread))
    focus = None if blocks is None else np.flatnonzero(marked)
    fit = fit_outcome(columns, equations, options, scores, focus)
    guards = (
        []
        if blocks is None
        else _guards(columns.loadings, first.metric, blocks[columns.kept], through)
    )

    def debias(rows: Floats, regression: Regression) -> Correction:
        return Correction.of(fit, rows, regression.metric, guards, lambda x: report(0.75 + x / 4))

    def reaching(coefficients: Floats) -> Floats:
        """Eθ: the mediators' noise, as it reaches the outcome."""
        if equations.share_covariates:
            return columns.combine(coefficients)
        return first.residual(columns.combine_unadjusted(coefficients))

    correction = debias(loadings, first)
    adjustment = correction if equations.share_covariates else debias(outcome_loadings, second)
    indirect, adjusted, directions = correction.values, adjustment.values, correction.directions
    unmediated = second.contrasts @ (equations.outcome.values - equations.outcome.values.mean())
    mediated = reaching(fit.coefficients * marked)
    beside = None if blocks is None else reaching(fit.coefficients) - mediated
    matrix = covariance(fit, columns, equations, options, correction, adjustment, mediated, beside)

    errors, q = Errors(options.robust, equations.sampling), len(loadings)
    direct_dof = np.inf if fit.method.penalised else second.dof - columns.shape[1]
    total_dof = first.dof if equations.share_covariates else np.inf
    rows = {
        "indirect": (indirect, errors.dof(np.inf)),
        "direct": (unmediated - adjusted, errors.dof(direct_dof)),
        "total": (unmediated + (indirect - adjusted), errors.dof(total_dof)),
    }
    plain = not len(fit.balanced)
    return Estimate(
        method=fit.method,
        effects=Effects.stacked(rows, matrix),
        test=joint_test(
            options.test, indirect, matrix[:q, :q], errors.dof(np.inf), equations.variables
        ),
        kept=columns.kept,
        scale=columns.scale,
        beta=columns.loadings * columns.scale,
        beta_errors=np.sqrt(first.metric.diagonal())[:, None] * (columns.spread * columns.scale),
        theta=fit.shown / columns.scale,
        residual=fit.residual if plain else equations.response - columns.combine(fit.shown),
        n_moved=int(n_moved),
        n_selected=fit.n_selected,
        balanced=fit.balanced,
        hidden_bias=0.0 if plain else _hidden_bias(fit, scores, correction, matrix[:q, :q]),
        tolerance=max(each.tolerance for each in directions),
        largest_share=max(_largest_share(each.weights) for each in directions),
        noise_variance=fit.noise_variance,
        design_effect=columns.design_effect,
        workings=Workings(
            fit.coefficients,
            fit.residual,
            mediated,
            np.vstack((correction.forms, second.contrasts - adjustment.forms)),
        ),
    )


def _guards(loadings: Floats, metric: Floats, blocks: Ints, through: int) -> list[Floats]:
    """The other blocks' loadings, as unit vectors.

    Blocks that respond to one exposure correlate along their loadings, so a direction for one
    would otherwise take up what passes through another.
    """
    parts = (loadings * (blocks == block) for block in np.unique(blocks) if block != through)
    others = [row for part in parts for row in principal_axes(part, metric).loadings]
    return [each / np.linalg.norm(each) for each in others if each.any()]


def _largest_share(weights: Floats) -> float:
    squares = weights**2
    return float(squares.max() / total) if (total := squares.sum()) else 0.0


def _hidden_bias(fit: OutcomeFit, sizes: Floats, correction: Correction, variance: Floats) -> float:
    """The bias if five outlying mediators each had an effect just too small for the lasso.

    A size is outlying if it is beyond the largest that a normal sample of their spread would hold.
    """
    n, p, q = len(fit.residual), sizes.shape[1], len(variance)
    typical = chi_bound(0.6745, q)
    spread = np.maximum(np.median(sizes, axis=1, keepdims=True) / typical, 1.0)
    outlying = (sizes > spread * chi_bound(np.sqrt(2 * np.log(p)), q)).any(axis=0)
    remainders = np.abs([each.remainder[outlying] for each in correction.directions])
    unseen = quantile_penalty(n, p) * np.sqrt(fit.noise_variance)
    unmixing = np.linalg.pinv(correction.axes.mixing)
    errors = np.sqrt(np.einsum("ij,jk,ik->i", unmixing, variance, unmixing))
    return float((unseen * np.sort(remainders)[:, -5:].sum(axis=1) / errors).max())
