"""Least squares on the few columns of an equation that are not mediators."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from medformula.common.arrays import Floats


@dataclass(frozen=True)
class Regression:
    """The projection on H = (1, C, A)."""

    basis: Floats
    """An orthonormal basis of H, n × k."""
    contrasts: Floats
    """h, q × n: applied to a response, it gives the exposure's coefficients."""

    @classmethod
    def on(cls, exposure: Floats, covariates: Floats) -> "Regression":
        """Set up the regression on an intercept, covariates and exposure of full rank."""
        columns = np.column_stack((covariates, exposure))
        basis, factor = np.linalg.qr(
            np.column_stack((np.ones(len(columns)), columns - columns.mean(axis=0)))
        )
        q = exposure.shape[1]
        return cls(basis, np.linalg.solve(factor[-q:, -q:], basis[:, -q:].T))

    @property
    def dof(self) -> int:
        """The residual degrees of freedom, d."""
        return self.basis.shape[0] - self.basis.shape[1]

    @cached_property
    def metric(self) -> Floats:
        """hh': the covariance of the exposure's coefficients, for noise of variance 1."""
        return self.contrasts @ self.contrasts.T

    @cached_property
    def leverage(self) -> Floats:
        return np.einsum("ij,ij->i", self.basis, self.basis)

    def residual(self, rows: Floats) -> Floats:
        """The residual of a vector, or of each row of a matrix."""
        rest = np.empty(rows.shape)
        self.split(np.atleast_2d(rows), np.atleast_2d(rest))
        return rest

    def split(self, rows: Floats, rest: Floats) -> tuple[Floats, Floats]:
        """Write each row's residual into `rest`; give its sums of squares, fitted and residual."""
        coordinates = rows @ self.basis
        np.subtract(rows, np.dot(coordinates, self.basis.T, out=rest), out=rest)
        fitted = np.einsum("ij,ij->i", coordinates, coordinates)
        left = np.einsum("ij,ij->i", rest, rest)
        if (left < 1e-4 * fitted).any():
            # What rounding leaves of a large mean would count as rank.
            rest -= (rest @ self.basis) @ self.basis.T
            left = np.einsum("ij,ij->i", rest, rest)
        return fitted, left
