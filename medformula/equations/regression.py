"""Least squares on the few columns of an equation that are not mediators."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.errors import DataError


@dataclass(frozen=True)
class Regression:
    """The projection on H = (1, C, A)."""

    basis: Floats
    """An orthonormal basis of H, n × k."""
    contrasts: Floats
    """h, q × n: applied to a response, it gives the exposure's coefficients."""

    @classmethod
    def on(cls, exposure: Floats, covariates: Floats, roots: Floats | None = None) -> "Regression":
        """Set up the regression on an intercept, covariates and exposure of full rank.

        With the `roots` of weights, it applies to responses that were multiplied by them.
        """
        columns = np.column_stack((covariates, exposure))
        columns = np.column_stack((np.ones(len(columns)), columns - columns.mean(axis=0)))
        basis, factor = np.linalg.qr(columns if roots is None else columns * roots[:, None])
        own = slice(1 + covariates.shape[1], None)
        return cls(basis, np.linalg.solve(factor[own, own], basis[:, own].T))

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
        rest, n = np.empty(rows.shape), rows.shape[-1]
        self.split(rows.reshape(-1, n), rest.reshape(-1, n))
        return rest

    def split(self, rows: Floats, rest: Floats) -> tuple[Floats, Floats]:
        """Write each row's residual into `rest`; give its sums of squares, fitted and residual."""
        coordinates = rows @ self.basis
        np.subtract(rows, np.dot(coordinates, self.basis.T, out=rest), out=rest)
        fitted, left = np.vecdot(coordinates, coordinates), np.vecdot(rest, rest)
        if (left < 1e-4 * fitted).any():
            # What rounding leaves of a large mean would count as rank.
            rest -= (rest @ self.basis) @ self.basis.T
            left = np.vecdot(rest, rest)
        return fitted, left


@dataclass(frozen=True)
class Within(Regression):
    """The projection on H and on an intercept for each group, which `basis` leaves out."""

    groups: list[Ints]
    """One array, groups × rows, for each size of group."""

    @classmethod
    def of(cls, exposure: Floats, covariates: Floats, groups: list[Ints]) -> "Within":
        """Covariates that are constant within groups are left out."""
        others = spanning(_centred(covariates.T / covariates.std(axis=0)[:, None], groups))
        rest = _centred(exposure.T, groups)
        rest -= rest @ others.T @ others
        own = spanning(rest / exposure.std(axis=0)[:, None])
        if len(own) < len(rest):
            raise DataError(
                "The exposure does not vary within the matched sets, or separates the cases from "
                "the controls, so it has no effect to estimate. Check what was matched on."
            )
        return cls(np.vstack((others, own)).T, np.linalg.solve(own @ rest.T, own), groups)

    @property
    def dof(self) -> int:
        return super().dof - sum(len(rows) for rows in self.groups)

    def split(self, rows: Floats, rest: Floats) -> tuple[Floats, Floats]:
        left = super().split(_centred(rows, self.groups), rest)[1]
        return np.einsum("ij,ij->i", rows, rows) - left, left


def spanning(rows: Floats) -> Floats:
    """An orthonormal basis, as rows, of some rows whose entries are of order 1 or are rounding."""
    _, singular, basis = np.linalg.svd(rows, full_matrices=False)
    return basis[singular > 1e-7 * np.sqrt(rows.shape[1])]


def _centred(values: Floats, groups: list[Ints]) -> Floats:
    out = np.empty(values.shape)
    for rows in groups:
        out[:, rows] = values[:, rows] - values[:, rows].mean(axis=2, keepdims=True)
    return out
