"""A plasmode's mediators, Aβ + E, for least squares on many rows. They are never formed.

A replication only reorders the rows of E, or flips their signs. So E'E and E's own leverage are
found once, and what is left takes a few products of E with a vector.
"""

from dataclasses import dataclass

import numpy as np

from medformula.common.arrays import Floats, Ints, Progress
from medformula.equations import Equations
from medformula.inference.covariance import ROWS_FOR_EACH
from medformula.inference.sandwich import Basis, Errors
from medformula.inference.standardise import Standardised
from medformula.simulation.plasmode import Plasmode, Shuffle
from medformula.solvers.factor import Factor, lower_products, spans


@dataclass(frozen=True)
class Common:
    """What all replications have in common."""

    noise: Floats
    """E', p × n, times the roots of any weights."""
    products: Floats
    """The upper triangle of E'E."""
    leverage: Floats | None
    """E's basis, condensed, if the errors are robust."""

    @classmethod
    def of(cls, plasmode: Plasmode, errors: Errors, progress: Progress) -> "Common":
        noise = errors.sampling.weighted(plasmode.residuals)
        n, done = noise.shape[1], 0

        def subjects(rows: Ints | slice) -> Floats:
            nonlocal done
            run = noise.take(np.arange(n)[rows], axis=1)
            progress((done := done + run.shape[1]) / n / (1 + errors.robust))
            return run

        products = lower_products(subjects(span).T for span in spans(n)).T
        if not errors.robust:
            return cls(noise, products, None)
        return cls(noise, products, errors.condensed(n, Factor(subjects, n, products.copy()).basis))


class Shuffled(Standardised):
    def __init__(
        self, common: Common, beta: Floats, shuffle: Shuffle, equations: Equations
    ) -> None:
        self._common, self._beta, self._shuffle = common, beta, shuffle
        self._exposure = equations.sampling.weighted(equations.exposure.T)
        first, second = equations.for_mediators, equations.for_outcome
        squares, slopes = [], []
        for regression in (second,) if first is second else (first, second):
            # The response rides along, which saves a pass.
            both = (
                common.noise @ shuffle.undo(np.vstack((regression.basis.T, equations.response))).T
            )
            self._along = along = both[:, :-1]
            squares.append(common.products.diagonal() - np.vecdot(along, along))
            slopes.append(beta.T + along @ (regression.contrasts @ regression.basis).T)
        self._settle(
            equations, np.ones(len(along), bool), np.array(squares), np.array(slopes), None
        )
        self._known = equations.response, both[:, -1]

    def _design_effect(self, equations: Equations) -> float:
        matters = ROWS_FOR_EACH * self.shape[1] <= equations.for_outcome.dof
        return super()._design_effect(equations) if matters else 1.0

    def factor(self) -> Factor:
        products = self._coordinates @ self._coordinates.T.copy()
        np.subtract(self._common.products, products, out=products)
        products *= 1 / self.scale
        products *= 1 / self.scale[:, None]
        return Factor(self.subjects, self.shape[0], products)

    def span(self, factor: Factor) -> Basis:
        """That of E, and of what E leaves of the exposure and covariates."""
        assert self._common.leverage is not None
        left = self._regression.basis.T - self.combine(
            factor.solve(self._coordinates.T / self.scale)
        )
        return np.hstack((self._common.leverage, np.linalg.qr(left.T)[0])).__getitem__

    def subjects(self, rows: Ints | slice) -> Floats:
        return self.take(np.arange(self.shape[1]))[:, rows]

    def take_unadjusted(self, positions: Ints) -> Floats:
        rows = self._shuffle.apply(self._common.noise[positions])
        return (rows + self._beta.T[positions] @ self._exposure) / self.scale[positions, None]

    def _correlate(self, vector: Floats) -> Floats:
        return self._common.noise @ self._shuffle.undo(vector) / self.scale

    def combine_unadjusted(self, weights: Floats) -> Floats:
        weights = weights / self.scale
        noise = self._shuffle.apply(weights @ self._common.noise)
        return noise + weights @ self._beta.T @ self._exposure
