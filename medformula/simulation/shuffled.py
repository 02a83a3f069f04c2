"""A plasmode's mediators, Aβ + E, as the solvers' `Columns`. They are never formed.

A replication only reorders the rows of E, or flips their signs. So E'E or EE', and E's own
leverage, are found once, and what is left takes a few products of E with a vector.
"""

from dataclasses import dataclass

import numpy as np

from medformula.common.arrays import Floats, Ints, Progress
from medformula.equations import Equations, Sampling
from medformula.inference.prepare import Preparation, Prepared, regressions
from medformula.inference.variance.leverage import Basis, spectra
from medformula.simulation.plasmode import Plasmode, Shuffle
from medformula.solvers.columns import DenseColumns, combine_rows, correlate_rows
from medformula.solvers.factor import Factor, lower_products, spans, whitening_of


@dataclass(frozen=True)
class Common:
    """What all replications have in common."""

    noise: Floats
    """E', p × n, times the roots of any weights. Each mediator's has mean square 1."""
    gram: Floats | None = None
    """EE', for the default's direction."""
    products: Floats | None = None
    """The upper triangle of E'E, for least squares."""
    leverage: Floats | None = None
    """E's basis, condensed, for its robust errors."""

    @classmethod
    def for_lasso(cls, plasmode: Plasmode, sampling: Sampling) -> "Common":
        """E is rounded to single precision, since reading it is most of the work."""
        noise = sampling.weighted(plasmode.residuals).astype(np.float32)
        p, n = noise.shape
        return cls(noise, DenseColumns(noise.T).gram() if p >= n else None)

    @classmethod
    def for_least_squares(
        cls, plasmode: Plasmode, sampling: Sampling, robust: bool, progress: Progress
    ) -> "Common":
        noise = sampling.weighted(plasmode.residuals)
        n, done = noise.shape[1], 0

        def subjects(rows: Ints | slice) -> Floats:
            nonlocal done
            run = noise.take(np.arange(n)[rows], axis=1)
            done += run.shape[1]
            progress(done / n / (1 + robust))
            return run

        products = lower_products(subjects(span).T for span in spans(n)).T
        if not robust:
            return cls(noise, products=products)
        basis = Factor(subjects, n, whitening_of(subjects, n, products.copy())).basis
        return cls(noise, products=products, leverage=_condensed(n, basis, sampling))


class Shuffled(Prepared):
    """One replication's. All are divided by their mean scale, since each one's would change EE'.

    Their own scales differ from it by about the root of the number of covariates, over n.
    """

    def __init__(
        self, common: Common, beta: Floats, shuffle: Shuffle, equations: Equations
    ) -> None:
        self._common, self._beta, self._shuffle = common, beta, shuffle
        self._exposure = equations.sampling.weighted(equations.exposure.T)
        self._whole_basis: Floats | None = None
        (p, n), squares, slopes = common.noise.shape, [], []
        for regression in regressions(equations):
            axes = shuffle.undo(regression.basis.T)
            along = correlate_rows(common.noise, axes)
            squares.append(n - np.vecdot(along, along))
            slopes.append(beta.T + along @ (regression.contrasts @ regression.basis).T)
        self._unit = float(np.sqrt(squares[-1].mean() / n))
        scale = np.full(p, self._unit)
        moments = np.array(slopes), np.array(squares), along
        super().__init__(
            equations, Preparation(regressions(equations), np.arange(p), scale, *moments)
        )

    def gram(self) -> Floats:
        if self._common.gram is None:
            return super().gram()
        shuffled = self._shuffle.apply(self._shuffle.apply(self._common.gram).T)
        basis = self.equations.for_outcome.basis
        shuffled -= basis @ (basis.T @ shuffled)
        shuffled -= shuffled @ basis @ basis.T
        return shuffled / self._unit**2

    def factor(self) -> Factor:
        if self._common.products is None:
            return super().factor()
        products = self._coordinates @ self._coordinates.T.copy()
        np.subtract(self._common.products, products, out=products)
        products /= self._unit**2
        n = self.shape[0]
        return Factor(self.subjects, n, whitening_of(self.subjects, n, products))

    def basis(self, factor: Factor, rows: Ints) -> Floats:
        """E's own basis, beside one of the exposure and covariates with E projected out."""
        if self._common.leverage is None:
            return super().basis(factor, rows)
        if self._whole_basis is None:
            fitted = factor.solve(self._coordinates.T / self._unit)
            left = self.equations.for_outcome.basis.T - self.combine(fitted)
            self._whole_basis = np.hstack((self._common.leverage, np.linalg.qr(left.T)[0]))
        return self._whole_basis[rows]

    def take(self, positions: Ints) -> Floats:
        rows, basis = self._noise(positions), self.equations.for_outcome.basis
        rows -= self._coordinates[positions] / self._unit @ basis.T
        return rows

    def take_unadjusted(self, positions: Ints) -> Floats:
        return self._noise(positions) + self._beta.T[positions] @ self._exposure / self._unit

    def _noise(self, positions: Ints) -> Floats:
        return self._shuffle.apply(self._common.noise[positions]) * np.float64(1 / self._unit)

    def correlate(self, vector: Floats) -> Floats:
        vector = self.equations.for_outcome.residual(vector)
        return correlate_rows(self._common.noise, self._shuffle.undo(vector / self._unit)).T

    def combine_unadjusted(self, weights: Floats) -> Floats:
        noise = self._shuffle.apply(combine_rows(self._common.noise, weights))
        return (noise + weights @ self._beta.T @ self._exposure) / self._unit


def _condensed(n: int, basis: Basis, sampling: Sampling) -> Floats:
    """A few columns with the same leverages, and the same products within each unit."""
    parts = list(spectra(n, basis, sampling))
    narrow = np.zeros((n, max(leverages.shape[1] for _, leverages, _ in parts)))
    for rows, leverages, axes in parts:
        narrow[rows, : leverages.shape[1]] = axes * np.sqrt(np.maximum(leverages, 0))[:, None]
    return narrow
