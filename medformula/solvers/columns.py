"""All that a solver asks of its n × p matrix, so that a large one need never be formed."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from medformula.common.arrays import CACHE_CELLS, Floats, Ints, by_rows, chunks

COLLINEAR = 1e-6
"""The share of the largest singular value below which a few columns count as collinear."""
_WELL_APART = 1e3  # a sum of variance inflation factors at which few digits are lost
_FEW_VECTORS = 16  # for more, BLAS is quicker than a kernel even after a conversion
_WORTH_COMPILING = 1 << 18  # cells


class Columns(Protocol):
    """An n × p matrix X."""

    shape: tuple[int, int]
    norms: Floats
    """The Euclidean length of each column, or a bound on it: the scale of its rounding errors."""
    rank: int
    """A bound on its rank, and no more than n."""

    def take(self, positions: Ints) -> Floats:
        """The chosen columns, as the rows of a new C-ordered float64 array."""

    def correlate(self, vector: Floats) -> Floats:
        """X'v, for a vector or for each row of a matrix."""

    def combine(self, weights: Floats) -> Floats:
        """Xg, likewise."""

    def times_gram(self, vector: Floats) -> Floats:
        """XX'v."""
        return self.combine(self.correlate(vector))

    def gram(self) -> Floats:
        """XX', as a new n × n array."""
        n, p = self.shape
        total, positions = np.zeros((n, n)), np.arange(p)
        for span in chunks(p, n, n * max(n, 512)):
            rows = self.take(positions[span])
            total += rows.T @ rows
        return total


class DenseColumns(Columns):
    """A matrix held in memory, one column after another."""

    def __init__(self, matrix: Floats) -> None:
        self._rows = np.ascontiguousarray(matrix.T, dtype=np.float64)
        self.shape, self.rank = (matrix.shape[0], matrix.shape[1]), len(matrix)
        self.norms = np.sqrt(np.einsum("ij,ij->i", self._rows, self._rows))

    def take(self, positions: Ints) -> Floats:
        return self._rows[positions]

    def correlate(self, vector: Floats) -> Floats:
        return (self._rows @ vector.T).T

    def combine(self, weights: Floats) -> Floats:
        return weights @ self._rows


class Mapped(Columns):
    """RX, for a linear map R of the rows that lengthens no column by much.

    The old lengths are kept, so that a column which R removes counts as zero, and not as small.
    """

    def __init__(
        self,
        columns: Columns,
        apply: Callable[[Floats], Floats],
        adjoint: Callable[[Floats], Floats],
    ) -> None:
        self._columns, self._apply, self._adjoint = columns, apply, adjoint
        self.shape, self.norms, self.rank = columns.shape, columns.norms, columns.rank

    def take(self, positions: Ints) -> Floats:
        return np.ascontiguousarray(
            by_rows(self._apply, self._columns.take(positions), self.shape[0])
        )

    def correlate(self, vector: Floats) -> Floats:
        return self._columns.correlate(self._adjoint(vector))

    def combine(self, weights: Floats) -> Floats:
        return self._apply(self._columns.combine(weights))

    def times_gram(self, vector: Floats) -> Floats:
        return self._apply(self._columns.times_gram(self._adjoint(vector)))

    def gram(self) -> Floats:
        return self._apply(self._apply(self._columns.gram()).T)


class Divided(Columns):
    """X/ω. A plain lasso on it is a lasso on X with the penalty factors ω."""

    def __init__(self, columns: Columns, factors: Floats) -> None:
        self._columns, self._factors = columns, factors
        self.shape, self.norms, self.rank = columns.shape, columns.norms / factors, columns.rank

    def take(self, positions: Ints) -> Floats:
        return self._columns.take(positions) / self._factors[positions, None]

    def correlate(self, vector: Floats) -> Floats:
        return self._columns.correlate(vector) / self._factors

    def combine(self, weights: Floats) -> Floats:
        return self._columns.combine(weights / self._factors)


class Screened(Columns):
    """X with zeros for all but some `candidates`, which are read once and held."""

    def __init__(self, columns: Columns, candidates: Ints) -> None:
        self.shape, self.norms, self.rank = columns.shape, columns.norms, columns.rank
        self._candidates = candidates
        self._rows = columns.take(candidates)
        self._places = np.full(columns.shape[1], -1)
        self._places[candidates] = np.arange(len(candidates))

    def take(self, positions: Ints) -> Floats:
        places = self._places[positions]
        return self._rows[places] * (places >= 0)[:, None]

    def correlate(self, vector: Floats) -> Floats:
        products = np.zeros((*vector.shape[:-1], self.shape[1]))
        products[..., self._candidates] = vector @ self._rows.T
        return products

    def combine(self, weights: Floats) -> Floats:
        return weights[..., self._candidates] @ self._rows


def orthonormal(rows: Floats) -> tuple[Floats, Floats]:
    """W and a basis W @ `rows` of a few rows. Only nearly collinear ones need an SVD."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    products = rows @ rows.T
    lower, failed = dpotrf(products, lower=True) if len(rows) else (products, True)
    if not failed:
        whitening = dtrtri(lower, lower=True, overwrite_c=True)[0]
        if np.vdot(whitening, whitening) * products.diagonal().max() < _WELL_APART:
            return whitening, whitening @ rows
    left, singular, basis = np.linalg.svd(rows, full_matrices=False)
    real = singular > COLLINEAR * singular.max(initial=0)
    return (left[:, real] / singular[real]).T, basis[real]


def correlate_rows(rows: Floats, vector: Floats) -> Floats:
    """Each row's product with a vector or with each row of a matrix, in double precision."""
    if rows.dtype == np.float64:
        return (vector @ rows.T).T
    if not _suits_kernels(rows) or vector.size > _FEW_VECTORS * rows.shape[1]:
        return np.concatenate([run @ vector.T for _, run in runs(rows)])
    from medformula.solvers import passes

    vectors = np.array(vector, order="C", ndmin=2)
    products = np.empty((len(rows), len(vectors)))
    passes.correlate(rows, vectors, products)
    return products if vector.ndim == 2 else products[:, 0]


def combine_rows(rows: Floats, weights: Floats) -> Floats:
    """`weights` @ `rows`."""
    if weights.ndim == 2:  # one at a time, since some may be sparse
        return np.array([combine_rows(rows, each) for each in weights]).reshape(-1, rows.shape[1])
    if 20 * np.count_nonzero(weights) < len(weights):
        used = np.flatnonzero(weights)
        return weights[used] @ rows[used]
    if rows.dtype == np.float64:
        return weights @ rows
    if not _suits_kernels(rows):
        return np.sum([weights[span] @ run for span, run in runs(rows)], axis=0)
    from medformula.solvers import passes

    total = np.zeros(rows.shape[1])
    passes.combine(rows, np.ascontiguousarray(weights), total)
    return total


def runs(rows: Floats) -> Iterator[tuple[slice, Floats]]:
    """A few rows at a time, as float64."""
    for span in chunks(len(rows), rows.shape[1], CACHE_CELLS):
        yield span, rows[span].astype(np.float64, copy=False)


def _suits_kernels(rows: Floats) -> bool:
    return rows.flags.c_contiguous and rows.size > _WORTH_COMPILING
