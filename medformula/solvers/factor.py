"""The Cholesky factor of X'X, for fewer columns than rows."""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from medformula.common.arrays import Floats, Ints


class Factor:
    """Raises LinAlgError if the columns, given as `rows`, are dependent."""

    def __init__(self, rows: Floats) -> None:
        self.rows = rows
        lower, failed = lapack.dpotrf((rows @ rows.T).T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("X'X is not positive definite.")
        self._whitening = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]

    @cached_property
    def variances(self) -> Floats:
        """The diagonal of (X'X)⁻¹."""
        return np.einsum("ij,ij->j", self._whitening, self._whitening)

    def solve(self, vectors: Floats) -> Floats:
        """(X'X)⁻¹ times a vector, or times each row of a matrix."""
        return vectors @ self._whitening.T @ self._whitening

    def basis(self, subjects: Ints) -> Floats:
        """The rows, for some subjects, of an orthonormal basis of the columns."""
        chosen = np.take(self.rows, subjects, axis=1).T
        return blas.dtrmm(1.0, self._whitening, chosen, side=1, lower=1, trans_a=1, overwrite_b=1)

    @cached_property
    def inverse(self) -> Floats:
        return self._whitening.T @ self._whitening
