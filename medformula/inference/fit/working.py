"""What every fit gives: the outcome equation as a problem of least squares, and its solution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.equations import Equations
from medformula.equations.families import Reduction
from medformula.inference.coding import principal_axes, root_of
from medformula.inference.fit.standardise import Standardised
from medformula.inference.methods import Method
from medformula.inference.options import Options
from medformula.solvers import Columns
from medformula.solvers.columns import orthonormal
from medformula.solvers.factor import Factor


class Loading(NamedTuple):
    """The G of a product Gθ, with a row for each of the exposure's columns."""

    values: Floats
    root: Floats
    """A square root of its covariance, for mediators of variance 1."""
    contrasts: Floats
    """q × n: G is this times the mediators."""

    def within(self, block: Floats) -> "Loading":
        """With zeros outside the `block`, which is 1 on its mediators."""
        return Loading(self.values * block, self.root, self.contrasts * block.mean())

    def mapped(self, matrix: Floats) -> "Loading":
        return Loading(matrix @ self.values, matrix @ self.root, matrix @ self.contrasts)

    def on_axes(self) -> "Loading":
        """As unit vectors that no recoding of the exposure changes, but in sign."""
        return self.mapped(principal_axes(self.values, self.root)[0])


class Direction(NamedTuple):
    """How Gθ̂ is corrected. Arrays have a row for each of G's."""

    correction: Floats
    """u: the estimate is Gθ̂ + ur."""
    weights: Floats
    """ũ: how the estimate moves with the outcome, through θ̂ too."""
    remainder: Floats
    """b̃ = G − ũX, if the variance allows for it; otherwise it has no columns."""
    tolerance: float = 0.0
    """λ: the largest remainder, over the length of its loading."""
    corrected_share: float = 1.0
    """1 − g'b̃/g'g, for the loading where it is least."""
    refit: Floats | None = None
    """The part of ũ that the support adds. On r, it gives the shift that refitting there would."""

    @property
    def largest_share(self) -> float:
        """How much one row carries of the variance."""
        squares = self.weights**2
        return float((squares.max(axis=1) / np.maximum(squares.sum(axis=1), 1e-300)).max())


Directions = Callable[[Loading, Sequence[Loading]], Direction]
"""From a loading, and those of any other blocks, whose effects it must not take up."""


@dataclass(frozen=True, eq=False)
class Problem:
    """The outcome equation near one fit, with its rows mapped by R/√ι. A linear one has R = I."""

    mediators: Standardised
    columns: Columns
    """RX, with RH projected out."""
    basis: Floats
    """Of RH, n × k."""
    contrasts: Floats
    """q × n: how the outcome reaches the exposure's coefficients beside X."""
    overlap: Floats | float = 0.0
    """`contrasts` @ RX, q × p. X is orthogonal to H, but RX is not to RH."""
    reduction: Reduction | None = None
    """R, if the outcome has a likelihood."""

    @classmethod
    def linear(cls, mediators: Standardised) -> "Problem":
        regression = mediators.equations.for_outcome
        return cls(mediators, mediators, regression.basis, regression.contrasts)

    @cached_property
    def indirect(self) -> Loading:
        """The exposure's effects on the mediators."""
        equations = self.mediators.equations
        first = equations.for_mediators
        contrasts = equations.sampling.weighted(first.contrasts)
        return Loading(self.mediators.loadings, root_of(first.metric, first.metric), contrasts)

    @cached_property
    def direct(self) -> Loading:
        """The direct effect is the exposure's coefficient beside X, less this times θ."""
        equations, reduction = self.mediators.equations, self.reduction
        root = root_of(self.contrasts @ self.contrasts.T, equations.for_mediators.metric)
        if reduction:
            contrasts = reduction.adjoint(self.contrasts) / reduction.scale
        else:
            contrasts = equations.sampling.weighted(equations.for_outcome.contrasts)
        return Loading(self.mediators.outcome_loadings + self.overlap, root, contrasts)

    def direct_beside(self, block: Floats) -> Loading:
        """The same, if what passes outside the `block` counts as direct."""
        equations, outside = self.mediators.equations, 1 - block
        contrasts = equations.sampling.weighted(equations.for_outcome.contrasts) * outside.mean()
        values = self.direct.values - self.mediators.outcome_loadings * outside
        return Loading(values, self.direct.root, self.direct.contrasts - contrasts)

    @property
    def loadings(self) -> list[Loading]:
        """Those that the effects depend on, but for the overlap, which follows the fit."""
        equations = self.mediators.equations
        if equations.sampling.case_control:
            return [self.direct]
        return [self.indirect] if equations.share_covariates else [self.indirect, self.direct]


@dataclass(frozen=True, eq=False)
class Working:
    """A fit. Coefficients and loadings are on the standardised scale."""

    method: Method
    options: Options
    problem: Problem
    coefficients: Floats
    """θ̂."""
    residual: Floats
    noise_variance: float
    """σ̂_Z². For a likelihood it is 1/ι, times any dispersion."""
    direction: Directions
    n_selected: int
    """ŝ_M."""
    exposure: Floats
    """The exposure's coefficients beside X, for any θ."""
    predictor: Floats | None = None
    """η without the offset, if the outcome has a likelihood."""
    variances: Floats | None = None
    """Of each θ̂ under the model, if there is no penalty."""
    factor: Factor | None = None
    """Of all the columns, for least squares."""
    design_effect: float = 1.0
    bias_variance: float = 0.0
    """κ: the squared length that θ̂ − θ is taken to have."""
    unshrinking: float = 1.0
    """σ_E² over the variance of Xθ̂, under a likelihood's lasso."""
    lenient: Ints | tuple[()] = ()
    """The mediators with the least penalty."""
    is_unidentified: Callable[[], bool] = lambda: False
    """Says whether no direction can tell the mediators from the exposure."""

    @property
    def mediators(self) -> Standardised:
        return self.problem.mediators

    @property
    def equations(self) -> Equations:
        return self.problem.mediators.equations

    @property
    def direct(self) -> Floats:
        """The exposure's coefficients beside the mediators as they are, with no correction."""
        return self.exposure - self.mediators.outcome_loadings @ self.coefficients

    def basis(self, rows: Ints) -> Floats:
        """Some rows of an orthonormal basis of all that was fitted."""
        return self.mediators.basis(self.factor, rows) if self.factor else self._basis[rows]

    @cached_property
    def _basis(self) -> Floats:
        used = self.problem.columns.take(np.flatnonzero(self.coefficients))
        return np.hstack((self.problem.basis, orthonormal(used)[1].T))

    def through_fit(self, weights: Floats) -> Floats:
        """`weights` on the residual, corrected for how a likelihood's lasso really moves.

        They were found as if R'R were the information. The fitted coefficients follow the exact
        information, which is far smaller where the risk sets run out of subjects of high risk.
        """
        return weights + weights @ self._to_exact @ self._basis.T

    @cached_property
    def _to_exact(self) -> Floats:
        assert self.problem.reduction
        responding = self.problem.reduction.responding(self._basis.T)
        covariance = np.linalg.pinv(responding @ self._basis, hermitian=True)
        return (self._basis - responding.T) @ covariance

    def scores(self, weights: Floats) -> Floats:
        """Each row's own part of `weights` @ the residual."""
        if reduction := self.problem.reduction:
            return reduction.row_scores(weights) / reduction.scale
        return weights * self.residual


def unmediated(equations: Equations) -> Floats:
    """The exposure's coefficients in a linear model without mediators."""
    values = equations.outcome.values
    return equations.for_outcome.contrasts @ equations.sampling.weighted(values - values[0])
