"""The Cholesky factor of X'X, for fewer columns than rows."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from medformula.common.arrays import Floats, Ints

Subjects = Callable[[Ints | slice], Floats]
"""Gives every column of X for some of its rows, as a new p × m array."""

_ROWS_AT_ONCE = 2048


class Factor:
    """X is read in runs of rows. Raises LinAlgError if its columns are dependent."""

    def __init__(self, subjects: Subjects, n: int, products: Floats | None = None) -> None:
        """`products` is X'X, if that is known."""
        from scipy.linalg import lapack

        self._subjects = subjects
        self._spans = [slice(at, at + _ROWS_AT_ONCE) for at in range(0, n, _ROWS_AT_ONCE)]
        if products is None:
            parts = (run @ run.T for run in map(subjects, self._spans))
            products = next(parts)
            for part in parts:
                products += part
        lower, failed = lapack.dpotrf(products.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("X'X is not positive definite.")
        self._whitening = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]

    def leverage(self) -> Floats:
        runs = map(self.basis, self._spans)
        return np.concatenate([np.einsum("ij,ij->i", run, run) for run in runs])

    @cached_property
    def variances(self) -> Floats:
        """The diagonal of (X'X)⁻¹."""
        return np.einsum("ij,ij->j", self._whitening, self._whitening)

    def solve(self, vector: Floats) -> Floats:
        """(X'X)⁻¹ times a vector."""
        return self._whitening @ vector @ self._whitening

    def basis(self, rows: Ints | slice) -> Floats:
        """Some rows of an orthonormal basis of the columns."""
        return self._times(self._subjects(rows).T, transposed=True)

    def forms(self, basis: Floats) -> Floats:
        """From some rows of the basis, which are overwritten, to those of X(X'X)⁻¹."""
        return self._times(basis, transposed=False)

    def _times(self, rows: Floats, transposed: bool) -> Floats:
        from scipy.linalg.blas import dtrmm

        return dtrmm(1.0, self._whitening, rows, side=1, lower=1, trans_a=transposed, overwrite_b=1)
