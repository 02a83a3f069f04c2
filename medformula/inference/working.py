"""What every fit gives: the outcome equation as a problem of least squares, and its solution.

Recoding the exposure's columns turns the effects γ into Kγ for some matrix K, and hh' into Khh'K'.
The functions on loadings and covariances here give the same answer however they are coded.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.equations import Equations, Estimand
from medformula.equations.families import Reduction
from medformula.inference import tuning
from medformula.inference.methods import Method
from medformula.inference.options import Options
from medformula.inference.prepare import Prepared
from medformula.solvers import Columns, quantile_penalty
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

    mediators: Prepared
    columns: Columns
    """RX, with RH projected out."""
    basis: Floats
    """Of RH, n × k."""
    contrasts: Floats
    """q × n: how the outcome reaches the exposure's coefficients beside X."""
    reduction: Reduction | None = None
    """R, if the outcome has a likelihood."""
    is_beside_mediators: bool = False
    """Whether the `contrasts` are those of a fit with X in it, so that X does not overlap them."""

    @classmethod
    def linear(cls, mediators: Prepared) -> "Problem":
        regression = mediators.equations.for_outcome
        return cls(mediators, mediators, regression.basis, regression.contrasts)

    @property
    def overlapping(self) -> Floats:
        """The vectors whose products with X are the `overlap`; none if that is zero."""
        if self.reduction is None or self.is_beside_mediators:
            return self.contrasts[:0]
        vectors = self.reduction.adjoint(self.contrasts) / self.reduction.scale
        return self.mediators.equations.sampling.unweighted(vectors)

    @cached_property
    def overlap(self) -> Floats:
        """`contrasts` @ RX, q × p. X is orthogonal to H, but RX is not to RH."""
        if not len(vectors := self.overlapping):
            return np.zeros(self.mediators.loadings.shape)
        return self.mediators.correlate(vectors)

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
        equations = self.mediators.equations
        reduction = self.reduction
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
        if equations.sampling.estimand is Estimand.DIFFERENCE:
            return [self.direct]
        return [self.indirect] if equations.share_covariates else [self.indirect, self.direct]


class Pilot(NamedTuple):
    """A lasso at its solution. The fields that a `Working` has too are described there."""

    problem: Problem
    coefficients: Floats
    residual: Floats
    noise_variance: float
    n_selected: int
    exposure: Floats
    """The exposure's coefficients beside X, but for the overlap."""
    support: Ints
    """S: the columns that the lasso selected."""
    sparsity: float
    """Their number, times the design effect."""
    mediated_variance: float
    """σ_E²: what the mediators explain."""
    score: Floats
    bound: float
    """At the solution, no |x'`score`| is above this times the column's penalty factor."""
    predictor: Floats | None = None
    shrinkage_correction: float = 1.0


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
    shrinkage_correction: float = 1.0
    """σ_E² over the variance of Xθ̂, under a likelihood's lasso."""
    least_penalised: Ints | tuple[()] = ()
    """The mediators whose penalty factor is at its floor."""
    is_unidentified: Callable[[], bool] = lambda: False
    """Says whether no direction can tell the mediators from the exposure."""

    @property
    def mediators(self) -> Prepared:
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


def principal_axes(loadings: Floats, root: Floats) -> tuple[Floats, Floats]:
    """The maps from G to the singular vectors of root⁻¹G, and back. `root` is one of hh'."""
    if len(loadings) == 1 or not loadings.any():
        length = np.linalg.norm(loadings) or 1.0
        return np.eye(len(loadings)) / length, np.eye(len(loadings)) * length
    whitening = np.linalg.inv(root)
    left, singular, _ = np.linalg.svd(whitening @ loadings, full_matrices=False)
    real = singular > 1e-10 * singular[0]
    left, singular = left[:, real], singular[real]
    return (left / singular).T @ whitening, root @ (left * singular)


def joint_sizes(loadings: Floats, metric: Floats) -> Floats:
    """For each mediator, the root of g'(hh')⁻¹g: its |z| over all the exposure's columns."""
    whitened = np.linalg.inv(np.linalg.cholesky(metric)) @ loadings
    return np.sqrt(np.einsum("ij,ij->j", whitened, whitened))


def matrix_power(matrix: Floats, power: float) -> Floats:
    """A power of a symmetric matrix, on the eigenvalues that are positive."""
    values, vectors = np.linalg.eigh(matrix)
    real = values > 1e-13 * np.abs(values).max()
    return (vectors[:, real] * values[real] ** power) @ vectors[:, real].T


def root_of(matrix: Floats, metric: Floats) -> Floats:
    """R, with RR' the positive part of `matrix`. Roots by one `metric` have matching columns."""
    if len(matrix) == 1:
        return np.sqrt(np.maximum(matrix, 0.0))
    factor = np.linalg.cholesky(metric)
    inverse = np.linalg.inv(factor)
    return factor @ matrix_power(inverse @ matrix @ inverse.T, 0.5)


def rescaling(given: Floats, wanted: Floats, metric: Floats) -> Floats:
    """The map T nearest to no change for which T `given` T' is `wanted`."""
    if len(given) == 1:
        return np.sqrt(wanted / np.where(given > 0, given, np.inf))
    root = root_of(given, metric)
    factor = np.linalg.cholesky(metric)
    inverse = np.linalg.pinv(np.linalg.solve(factor, root)) @ np.linalg.inv(factor)
    return root @ matrix_power(inverse @ wanted @ inverse.T, 0.5) @ inverse


def penalty_level(n: int, p: int, dof: float) -> float:
    """λ₀, for a response with `dof` independent degrees of freedom."""
    return quantile_penalty(n, p) * max(1, tuning.FULL_ROWS * n / dof) ** 0.5
