"""All that a solver asks of its n × p matrix, so that a large one need never be formed."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from medformula.common.arrays import CACHE_CELLS, Floats, Ints, chunks

COLLINEAR = 1e-6
"""The share of the largest singular value below which a few columns count as collinear."""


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
        """X'v."""

    def combine(self, weights: Floats) -> Floats:
        """Xg."""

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
        return self._rows @ vector

    def combine(self, weights: Floats) -> Floats:
        return weights @ self._rows


class Prefixed(Columns):
    """Another matrix with a few more columns from its own span, given as rows, in front."""

    def __init__(self, front: Floats, rest: Columns) -> None:
        self._front, self._rest, self.rank = front, rest, rest.rank
        self.shape = (rest.shape[0], rest.shape[1] + len(front))
        self.norms = np.concatenate((np.sqrt(np.vecdot(front, front)), rest.norms))

    def take(self, positions: Ints) -> Floats:
        in_front = positions < len(self._front)
        rows = self._rest.take(np.where(in_front, 0, positions - len(self._front)))
        rows[in_front] = self._front[positions[in_front]]
        return rows

    def correlate(self, vector: Floats) -> Floats:
        return np.concatenate((self._front @ vector, self._rest.correlate(vector)))

    def combine(self, weights: Floats) -> Floats:
        split = len(self._front)
        return weights[:split] @ self._front + self._rest.combine(weights[split:])


class Projected(Columns):
    """Another matrix with the span of some orthonormal rows taken out of every column."""

    def __init__(self, columns: Columns, basis: Floats) -> None:
        self._columns, self._basis = columns, basis
        # The old lengths are kept, so that a column inside the span counts as zero, not as small.
        self.shape, self.norms, self.rank = columns.shape, columns.norms, columns.rank

    def residual(self, rows: Floats) -> Floats:
        within = self._within(rows)
        return np.subtract(rows, within, out=within)

    def _within(self, rows: Floats) -> Floats:
        return rows.dot(self._basis.T).dot(self._basis)

    def take(self, positions: Ints) -> Floats:
        rows = self._columns.take(positions)
        # In pieces, because a large temporary costs more in page faults than in arithmetic.
        for span in chunks(len(rows), self.shape[0], CACHE_CELLS):
            piece = rows[span]
            piece -= self._within(piece)
        return rows

    def correlate(self, vector: Floats) -> Floats:
        return self._columns.correlate(self.residual(vector))

    def combine(self, weights: Floats) -> Floats:
        return self.residual(self._columns.combine(weights))

    def gram(self) -> Floats:
        return self.residual(self.residual(self._columns.gram()).T)


class Mapped(Columns):
    """RX, for a linear map R of the rows that keeps a column's length roughly as it is."""

    def __init__(
        self,
        columns: Columns,
        apply: Callable[[Floats], Floats],
        adjoint: Callable[[Floats], Floats],
    ) -> None:
        self._columns, self._apply, self._adjoint = columns, apply, adjoint
        self.shape, self.norms, self.rank = columns.shape, columns.norms, columns.rank

    def take(self, positions: Ints) -> Floats:
        return np.ascontiguousarray(self._apply(self._columns.take(positions)))

    def correlate(self, vector: Floats) -> Floats:
        return self._columns.correlate(self._adjoint(vector))

    def combine(self, weights: Floats) -> Floats:
        return self._apply(self._columns.combine(weights))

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
