"""The lasso of each of some columns on all the others."""

import numpy as np

from medformula.common.arrays import Floats, Ints, chunks
from medformula.solvers.columns import Columns

_HELD = 1 << 24  # up to this many entries, the columns of a wide matrix are formed once
_ADDED = 40
_MOST_ROUNDS = 50


class Nodewise:
    """Each lasso works on a few columns. One product checks many of them against all the rest.

    With more rows than columns, they all work on X'X alone.
    """

    def __init__(self, columns: Columns, penalty: float, is_on_disk: bool = False) -> None:
        """`penalty` is for a column of mean square 1."""
        n, p = columns.shape
        self._columns = columns
        self._penalty = penalty
        self._is_on_disk = is_on_disk
        self._held: Floats | None = None
        self._gram: Floats | None = None
        self._single: Floats | None = None
        if p < n or n * p <= _HELD:
            self._held = held = np.empty((p, n))
            for chunk in chunks(p, n):
                held[chunk] = columns.take(np.arange(p)[chunk])
            if p < n:
                self._gram = held @ held.T
            else:
                self._single = held.astype(np.float32)

    def take(self, wanted: Ints) -> Floats:
        return self._columns.take(wanted) if self._held is None else self._held[wanted]

    def residuals(self, wanted: Ints) -> Floats:
        rows = self.take(wanted)
        n = rows.shape[1]
        penalties = self._penalty * np.sqrt(n * np.einsum("ij,ij->i", rows, rows))
        penalties[penalties < 1e-9 * n] = np.inf  # such a column is all rounding
        if self._gram is None or self._held is None:
            self._solve(wanted, rows, penalties)
            return rows
        return rows - self._solve(wanted, self._gram[wanted], penalties) @ self._held

    def _solve(self, wanted: Ints, rows: Floats, penalties: Floats) -> Floats:
        """The `rows`, of X' or of X'X, become the residuals'. X'X also gives the coefficients."""
        from medformula.solvers import descent

        count = len(rows)
        p = 0 if self._gram is None else self._columns.shape[1]
        todo = np.arange(count)
        coefficients = np.zeros((count, p + 1))  # the last column takes the padding
        working, weights = np.empty((count, 0), np.intp), np.empty((count, 0))
        for _ in range(_MOST_ROUNDS):
            if (
                lack := _ADDED + int(np.count_nonzero(weights, axis=1).max()) - weights.shape[1]
            ) > 0:
                working = np.pad(working, ((0, 0), (0, lack)), constant_values=-1)
                weights = np.pad(weights, ((0, 0), (0, lack)))
            products = self._products(rows[todo].astype(np.float32))
            again = descent.refill(
                products, wanted[todo], penalties[todo], working, weights, _ADDED
            )
            if not again.any():
                break
            todo, working, weights = todo[again], working[again], weights[again]
            pool = self._held if self._gram is None else self._gram
            slots, rest = working, rows[todo]
            if pool is None:
                used = np.unique(working[working >= 0])
                pool, slots = (
                    self._columns.take(used),
                    np.where(working < 0, -1, np.searchsorted(used, working)),
                )
            descent.descend(pool, slots, weights, rest, penalties[todo], self._gram is not None)
            rows[todo] = rest
            if self._gram is not None:
                coefficients[todo] = 0.0
                coefficients[todo[:, None], working] = weights
        return coefficients[:, :p]

    def _products(self, rows: Floats) -> Floats:
        if self._gram is not None:
            return rows
        if self._single is not None:
            return rows @ self._single.T
        if self._is_on_disk:  # one pass, where the work is done by whoever holds each block
            return np.ascontiguousarray(self._columns.correlate(rows.astype(float)), np.float32)
        (n, p), take = self._columns.shape, self._columns.take
        pieces = (take(np.arange(p)[chunk]).astype(np.float32) for chunk in chunks(p, n))
        return np.hstack([rows @ piece.T for piece in pieces])
