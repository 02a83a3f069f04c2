"""What a fit starts from and ends with, whatever its family."""

from collections.abc import Mapping

import numpy as np

from medformula.common.arrays import Floats, Ints, Progress
from medformula.equations import Equations
from medformula.inference.biases import biases
from medformula.inference.coding import joint_sizes, principal_axes
from medformula.inference.correction import Correction
from medformula.inference.effects import Effects
from medformula.inference.methods.debiased import strongest_mediators
from medformula.inference.methods.outcome_fit import OutcomeFit
from medformula.inference.options import Options
from medformula.inference.record import Estimate, Workings
from medformula.inference.sandwich import Errors
from medformula.inference.standardise import Standardised
from medformula.inference.wald import chi_bound, joint_test


class Problem:
    """The standardised mediators and their loadings, confined to the block `through` if asked."""

    def __init__(
        self,
        columns: Standardised,
        equations: Equations,
        options: Options,
        blocks: Ints | None = None,
        through: int = 0,
        progress: Progress | None = None,
    ) -> None:
        self.equations, self.options = equations, options
        self.errors = Errors(options.robust, equations.sampling)
        self.columns, self._report = columns, progress or (lambda share: None)
        first, second = equations.for_mediators, equations.for_outcome
        self.is_confined = blocks is not None
        self._marked = marked = 1.0 if blocks is None else blocks[columns.kept] == through
        self.loadings = columns.loadings * marked
        self.outcome_loadings = columns.outcome_loadings * marked
        self._sizes = joint_sizes(columns.loadings, first.metric)[None] / columns.spread
        if not equations.share_covariates:
            spread = np.sqrt(columns.shape[0] / second.dof)
            adjusted = joint_sizes(columns.outcome_loadings, second.metric) / spread
            self._sizes = np.vstack((self._sizes, adjusted))
        self._guards = (
            []
            if blocks is None
            else _guards(columns.loadings, first.metric, blocks[columns.kept], through)
        )

    def strongest(self, dof: int, most: int | None = None) -> Ints:
        """The mediators to balance: those moved most, both overall and within the block."""
        if not self.options.balance:
            return np.empty(0, np.intp)
        chosen = strongest_mediators(self._sizes, dof, most)
        if not self.is_confined:
            return chosen
        focus = np.flatnonzero(self._marked)
        return np.union1d(chosen, focus[strongest_mediators(self._sizes[:, focus], dof, most)])

    def corrected(self, fit: OutcomeFit, loadings: Floats, metric: Floats) -> Correction:
        return Correction.of(
            fit, loadings, metric, self._guards, lambda x: self._report(0.65 + x / 3)
        )

    def mediated(self, coefficients: Floats) -> tuple[Floats, Floats | None]:
        """Eθ, the mediators' noise in the outcome: the block's, and any other blocks'."""
        own = self._reaching(coefficients * self._marked)
        return own, self._reaching(coefficients) - own if self.is_confined else None

    def _reaching(self, coefficients: Floats) -> Floats:
        if self.equations.share_covariates:
            return self.columns.combine(coefficients)
        return self.equations.for_mediators.residual(self.columns.combine_unadjusted(coefficients))

    def of_factors(self, coefficients: Floats, predictor: Floats) -> Floats | float:
        """The covariance from the factors' own effect on the outcome, which counts as direct.

        They are orthogonal to the exposure by construction, and the real ones only on average.
        """
        equations, first = self.equations, self.equations.for_mediators
        if not equations.n_factors:
            return 0.0
        weighted = equations.sampling.weighted
        rest = weighted(predictor) - self.columns.combine_unadjusted(coefficients)
        along = equations.without_factors().for_outcome.residual(
            rest
        ) - equations.for_outcome.residual(rest)
        variance = self.errors.of(first.contrasts, along, float(along @ along) / first.dof)
        return np.kron([[0, 0, 0], [0, 1, 1], [0, 1, 1]], variance)

    def estimate(
        self,
        fit: OutcomeFit,
        correction: Correction,
        rows: Mapping[str, tuple[Floats, float]],
        covariance: Floats,
        residual: Floats,
        workings: Workings,
    ) -> Estimate:
        """`rows` has each effect's values, and its degrees of freedom without clusters."""
        columns, first, q = self.columns, self.equations.for_mediators, len(self.loadings)
        rows = {name: (values, self.errors.dof(dof)) for name, (values, dof) in rows.items()}
        indirect, dof = rows["indirect"]
        variance = covariance[:q, :q]
        hidden, share = biases(fit, self._sizes, correction, indirect, variance)
        return Estimate(
            method=fit.method,
            effects=Effects.stacked(rows, covariance),
            test=joint_test(self.options.test, indirect, variance, dof, self.equations.variables),
            kept=columns.kept,
            scale=columns.scale,
            beta=columns.loadings * columns.scale,
            beta_errors=np.sqrt(first.metric.diagonal())[:, None]
            * (columns.spread * columns.scale),
            theta=fit.shown / columns.scale,
            residual=residual,
            n_moved=int(np.count_nonzero(self._sizes[0] >= chi_bound(2.0, q))),
            n_selected=fit.n_selected,
            balanced=fit.balanced,
            hidden_bias=hidden,
            proxy_share=share,
            tolerance=max(each.tolerance for each in correction.directions),
            largest_share=max(_largest_share(each.weights) for each in correction.directions),
            noise_variance=fit.noise_variance,
            design_effect=columns.design_effect,
            workings=workings,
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
