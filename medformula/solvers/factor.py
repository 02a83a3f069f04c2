"""The Cholesky factor of X'X, for fewer columns than rows.

NumPy and SciPy each have a BLAS, whose idle threads spin and slow the other's. So all the large
products here, and in `Subjects`, are SciPy's.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from medformula.common.arrays import Floats, Ints

Subjects = Callable[[Ints | slice], Floats]
"""Gives every column of X for some of its rows, as a new p × m array."""

_ROWS_AT_ONCE = 2048


class Factor:
    """X is read in runs of rows."""

    def __init__(self, subjects: Subjects, n: int, whitening: Floats) -> None:
        """`whitening` is the factor's inverse, from `whitening_of`."""
        self._subjects = subjects
        self._spans = spans(n)
        self._whitening = whitening

    def leverage(self) -> Floats:
        runs = map(self.basis, self._spans)
        return np.concatenate([np.einsum("ij,ij->i", run, run) for run in runs])

    @cached_property
    def variances(self) -> Floats:
        """The diagonal of (X'X)⁻¹."""
        return np.einsum("ij,ij->j", self._whitening, self._whitening)

    def solve(self, vectors: Floats) -> Floats:
        """(X'X)⁻¹ times a vector, or times each row of a matrix."""
        return vectors @ self._whitening.T @ self._whitening

    def basis(self, rows: Ints | slice) -> Floats:
        """Some rows of an orthonormal basis of the columns."""
        return self.whitened(self._subjects(rows).T)

    def whitened(self, rows: Floats) -> Floats:
        """From combinations of X's rows, which may be overwritten, to those of the basis's."""
        from scipy.linalg.blas import dtrmm

        return dtrmm(1.0, self._whitening, rows, side=1, lower=1, trans_a=1, overwrite_b=1)

    def sandwiched(self, scores: Iterable[Floats]) -> Floats:
        """The diagonal of (X'X)⁻¹S'S(X'X)⁻¹, from runs of the rows of S."""
        from scipy.linalg import blas, lapack

        inverse = lapack.dlauum(self._whitening, lower=True)[0]
        inverse += np.tril(inverse, -1).T
        half = blas.dsymm(1.0, lower_products(scores), inverse, lower=True)
        return np.einsum("ij,ij->j", inverse, half)


def whitening_of(subjects: Subjects, n: int, products: Floats | None = None) -> Floats:
    """The inverse of the factor. Raises LinAlgError if the columns are dependent.

    `products` is X'X, or its upper triangle, if that is known; it is overwritten.
    """
    from scipy.linalg import lapack

    lower = (
        lower_products(subjects(span).T for span in spans(n)) if products is None else products.T
    )
    lower, failed = lapack.dpotrf(lower, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("X'X is not positive definite.")
    return lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]


def spans(n: int) -> list[slice]:
    return [slice(at, at + _ROWS_AT_ONCE) for at in range(0, n, _ROWS_AT_ONCE)]


def lower_products(runs: Iterable[Floats]) -> Floats:
    """The lower triangle of S'S, from runs of the rows of S."""
    from scipy.linalg.blas import dsyrk

    total: Any = None
    for run in runs:
        is_plain = run.flags.f_contiguous
        total = dsyrk(1.0, run if is_plain else run.T, 1.0, total, is_plain, lower=1, overwrite_c=1)
    return total
