"""The mediators with the exposure and covariates taken out, each scaled to mean square 1."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from medformula.common.arrays import CACHE_CELLS, Floats, Ints, Mask, Progress, chunks
from medformula.equations import Equations
from medformula.equations.regression import Regression
from medformula.errors import DataError
from medformula.inference.design_effect import design_effect
from medformula.inference.sandwich import Basis
from medformula.solvers.columns import Columns, Mapped
from medformula.solvers.factor import Factor

_HELD = 2**21  # up to this many entries, X is formed; beyond it, M stands in for it
_FIRST_SHARE = 0.3  # of a fit's progress; least squares then makes two passes at most


class Standardised:
    """X, as the solvers' `Columns`. Mediators with no residual variation are left out.

    Attributes
    ----------
    kept
        The positions in M of the columns of X.
    scale
        The root mean square of each kept residual, in the mediator's units.
    loadings, outcome_loadings
        G (q × p): the exposure's effect on each mediator over `scale`, adjusted as in the mediator
        equation, and as in the outcome equation.
    spread
        The residual standard deviation in the mediator equation, over `scale`.
    design_effect
        What clusters and weights multiply the variance of X'y by, where that matters; otherwise 1.
    """

    def __init__(
        self,
        mediators: Floats,
        equations: Equations,
        progress: Progress | None = None,
    ) -> None:
        """`progress` is told of this work, and of each later pass over all the rows."""
        self._progress, self._passes = progress, 0.0
        told = progress
        progress = told and (lambda share: told(_FIRST_SHARE * share))
        self._along: Floats | None = None
        self._known: tuple[Floats, Floats] | None = None
        """A vector whose products with M came free with another pass."""
        rounding = 4e-7 if mediators.dtype == np.float32 else 1e-11
        self._mediators = mediators = equations.sampling.weighted(mediators.T).T
        first, second = equations.for_mediators, equations.for_outcome
        n, p = mediators.shape
        held = np.empty((p, n)) if mediators.size <= _HELD else None
        regressions = (second,) if first is second else (first, second)
        fitted, squares = np.empty((2, len(regressions), p))
        slopes = np.empty((len(regressions), p, len(first.contrasts)))
        self._is_large = held is None and mediators.T.flags.c_contiguous
        # Few mediators need no compiled solver, and should not wait for a compiler here.
        is_plain = (held is None or 2 * p > n) and mediators.T.flags.c_contiguous
        is_plain &= all(type(each) is Regression for each in regressions)
        for side, regression in enumerate(regressions if is_plain else ()):
            given = mediators.T, regression, equations.response, held, progress
            along, squares[side] = _projected(*given)
            self._along, self._known = along[:, :-1], (equations.response, along[:, -1])
            fitted[side] = np.vecdot(self._along, self._along)
            slopes[side] = self._along @ (regression.contrasts @ regression.basis).T
        scratch = np.empty((chunks(p, n, CACHE_CELLS)[0].stop if held is None else 0, n))
        for span, rows in () if is_plain else self._chunks():
            rest = scratch[: len(rows)] if held is None else held[span]
            for side, regression in enumerate(regressions):
                fitted[side, span], squares[side, span] = regression.split(rows, rest)
                slopes[side, span] = rows @ regression.contrasts.T
            if held is not None:
                rest *= np.sqrt(n / np.maximum(squares[-1, span, None], 1e-290))
            if progress:
                progress(span.start / p)

        varies = np.logical_and.reduce(squares > rounding**2 * fitted)
        self._settle(equations, varies, squares, slopes, held)

    def _settle(
        self,
        equations: Equations,
        varies: Mask,
        squares: Floats,
        slopes: Floats,
        held: Floats | None,
    ) -> None:
        """From each mediator's residual sum of squares and slopes, in each distinct equation."""
        self._sampling, self._regression = equations.sampling, equations.for_outcome
        first, second = equations.for_mediators, equations.for_outcome
        n, p, self.kept = len(equations.exposure), len(varies), varies.nonzero()[0]
        if not len(self.kept):
            raise DataError(
                "Every mediator is constant, or explained wholly by the exposure and covariates, "
                "so there is nothing to test. Choose mediators that vary."
            )
        kept = self.kept if len(self.kept) < p else slice(None)
        self.shape, self.rank = (n, len(self.kept)), second.dof
        self.norms = np.full(len(self.kept), np.sqrt(n))
        self.scale = np.sqrt(squares[-1, kept] / n)
        self.outcome_loadings = slopes[-1, kept].T / self.scale
        self.loadings = self.outcome_loadings if first is second else slopes[0, kept].T / self.scale
        self.spread = np.sqrt(squares[0, kept] / first.dof) / self.scale
        self._held = None if held is None else held[kept]
        self.design_effect = self._design_effect(equations) / equations.sampling.efficiency

    def _design_effect(self, equations: Equations) -> float:
        return design_effect(self, equations)

    @property
    def unweighted(self) -> Columns:
        """X without the roots of the weights, as a linear predictor has it."""
        undo = self._sampling.unweighted
        return self if self._sampling.weights is None else Mapped(self, undo, undo)

    def unprojected(self) -> tuple[Floats, Floats] | None:
        return None if self._held is None else (self._held, np.empty((0, self.shape[0])))

    def take(self, positions: Ints) -> Floats:
        if self._held is not None:
            return self._held[positions]
        rows = np.empty((len(positions), self.shape[0]))
        # In pieces, because a large temporary costs more in page faults than in arithmetic.
        for span in chunks(*rows.shape, 2 * CACHE_CELLS):
            self._regression.split(self.take_unadjusted(positions[span]), rows[span])
        return rows

    @cached_property
    def _coordinates(self) -> Floats:
        """Of M on the outcome equation's basis, p × k."""
        if self._along is not None:
            return self._along[self.kept]
        return np.vstack([rows @ self._regression.basis for _, rows in self._chunks()])[self.kept]

    def subjects(self, rows: Ints | slice) -> Floats:
        """All of X on some rows, p × m. It is for a linear outcome."""
        if self._held is not None:
            return self._held[:, rows].copy()
        from scipy.linalg.blas import dgemm

        chosen, basis = np.arange(self.shape[0])[rows], self._regression.basis[rows]
        self._passes += len(chosen) / self.shape[0]
        self.report(min(self._passes / 2, 1))
        values = dgemm(1.0, basis, self._coordinates.T).T
        if not self._is_large:
            return (self._mediators[rows].T[self.kept] - values) / self.scale[:, None]
        from medformula.solvers.passes import gather

        gather(self._mediators.T, self.kept, chosen, 1 / self.scale, values)
        return values

    def factor(self) -> Factor:
        return Factor(self.subjects, self.shape[0])

    def span(self, factor: Factor) -> Basis:
        """For the leverage of X, the exposure and the covariates together."""
        return lambda rows: np.vstack((self._regression.basis[rows].T, factor.basis(rows).T)).T

    def report(self, share: float) -> None:
        """Tell how much is done of the work that follows standardising."""
        if self._progress:
            self._progress(_FIRST_SHARE + (1 - _FIRST_SHARE) * share)

    def take_unadjusted(self, positions: Ints) -> Floats:
        """Chosen columns of M over their scale, as rows."""
        rows = np.ascontiguousarray(self._mediators.T[self.kept[positions]], np.float64)
        return np.divide(rows, self.scale[positions, None], out=rows)

    def correlate(self, vector: Floats) -> Floats:
        if self._known and vector is self._known[0]:
            return self._known[1][self.kept] / self.scale
        if self._held is not None:
            return self._held @ vector
        return self._correlate(self._regression.residual(vector))

    def _correlate(self, vector: Floats) -> Floats:
        if self._mediators.dtype == np.float64:
            products = vector @ self._mediators
        elif self._is_large:
            from medformula.solvers.passes import correlate

            correlate(self._mediators.T, vector, products := np.empty(self._mediators.shape[1]))
        else:
            products = np.concatenate([rows @ vector for _, rows in self._chunks()])
        return (products if len(products) == self.shape[1] else products[self.kept]) / self.scale

    def combine(self, weights: Floats) -> Floats:
        if self._held is not None:
            return weights @ self._held
        return self._regression.residual(self.combine_unadjusted(weights))

    def combine_unadjusted(self, weights: Floats) -> Floats:
        """Mθ, for θ on the standardised scale."""
        if self._held is None and 50 * np.count_nonzero(weights) < len(weights):
            return weights[used := np.flatnonzero(weights)] @ self.take_unadjusted(used)
        spread_out = np.zeros(self._mediators.shape[1])
        spread_out[self.kept] = weights / self.scale
        if self._mediators.dtype == np.float64:
            return self._mediators @ spread_out
        if self._is_large:
            from medformula.solvers.passes import combine

            combine(self._mediators.T, spread_out, total := np.zeros(self.shape[0]))
            return total
        return np.sum([spread_out[span] @ rows for span, rows in self._chunks()], axis=0)

    def _chunks(self) -> Iterator[tuple[slice, Floats]]:
        n, p = self._mediators.shape
        for span in chunks(p, n, CACHE_CELLS):
            yield span, self._mediators[:, span].T.astype(np.float64, copy=False)


def _projected(
    rows: Floats,
    regression: Regression,
    response: Floats,
    held: Floats | None,
    progress: Progress | None,
) -> tuple[Floats, Floats]:
    from medformula.solvers.passes import project

    n, k = regression.basis.shape
    basis = np.concatenate((regression.basis.T, response[None]), out=np.empty((k + 1, n)))
    coordinates, squares = np.empty((len(rows), len(basis))), np.empty(len(rows))
    for span in chunks(len(rows), rows.shape[1], 1 << 22):
        out = np.empty((0, 0)) if held is None else held[span]
        project(rows[span], basis, coordinates[span], squares[span], out)
        if progress:
            progress(span.start / len(rows))
    return coordinates, squares
