"""All that a solver asks of its n × p matrix, so that a large one need never be formed."""

from typing import Protocol

import numpy as np

from medformula._types import Floats, Ints


class Columns(Protocol):
    """An n × p matrix X."""

    shape: tuple[int, int]
    norms: Floats
    """The Euclidean length of each column."""

    def take(self, positions: Ints) -> Floats:
        """The chosen columns, as the rows of a new C-ordered float64 array."""

    def correlate(self, vector: Floats) -> Floats:
        """X'v."""

    def combine(self, weights: Floats) -> Floats:
        """Xg."""


class DenseColumns:
    """A matrix held in memory, one column after another."""

    def __init__(self, matrix: Floats) -> None:
        self._rows = np.ascontiguousarray(matrix.T, dtype=np.float64)
        self.shape = (matrix.shape[0], matrix.shape[1])
        self.norms = np.sqrt(np.einsum("ij,ij->i", self._rows, self._rows))

    def take(self, positions: Ints) -> Floats:
        return self._rows[positions]

    def correlate(self, vector: Floats) -> Floats:
        return self._rows @ vector

    def combine(self, weights: Floats) -> Floats:
        return weights @ self._rows


class Prefixed:
    """Another matrix with one more column in front."""

    def __init__(self, first: Floats, rest: Columns) -> None:
        self._first, self._rest = first, rest
        self.shape = (rest.shape[0], rest.shape[1] + 1)
        self.norms = np.concatenate(([np.linalg.norm(first)], rest.norms))

    def take(self, positions: Ints) -> Floats:
        rows = self._rest.take(np.maximum(positions - 1, 0))
        rows[positions == 0] = self._first
        return rows

    def correlate(self, vector: Floats) -> Floats:
        return np.concatenate(([self._first @ vector], self._rest.correlate(vector)))

    def combine(self, weights: Floats) -> Floats:
        return weights[0] * self._first + self._rest.combine(weights[1:])
