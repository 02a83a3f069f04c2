"""The lasso of each of some columns on all the others."""

import numpy as np

from medformula.common.arrays import Floats, Ints, chunks
from medformula.solvers.columns import Columns

_HELD = 1 << 24  # up to this many entries, the columns are formed once
_ADDED = 40
_MOST_ROUNDS = 50


class Nodewise:
    """Each lasso works on a few columns. One product checks many of them against all the rest."""

    def __init__(self, columns: Columns, penalty: float) -> None:
        """`penalty` is for a column of mean square 1."""
        (n, p), self._columns, self._penalty = columns.shape, columns, penalty
        self._held = columns.take(np.arange(p)) if n * p <= _HELD else None
        self._single = None if self._held is None else self._held.astype(np.float32)

    def residuals(self, wanted: Ints) -> Floats:
        from medformula.solvers import descent

        rows = self._columns.take(wanted) if self._held is None else self._held[wanted]
        (count, n), todo = rows.shape, np.arange(len(rows))
        penalties = self._penalty * np.sqrt(n * np.einsum("ij,ij->i", rows, rows))
        penalties[penalties < 1e-9 * n] = np.inf  # such a column is all rounding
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
            pool, slots, rest = self._held, working, rows[todo]
            if pool is None:
                used = np.unique(working[working >= 0])
                pool, slots = (
                    self._columns.take(used),
                    np.where(working < 0, -1, np.searchsorted(used, working)),
                )
            descent.descend(pool, slots, weights, rest, penalties[todo])
            rows[todo] = rest
        return rows

    def _products(self, rows: Floats) -> Floats:
        if self._single is not None:
            return rows @ self._single.T
        (n, p), take = self._columns.shape, self._columns.take
        pieces = (take(np.arange(p)[chunk]).astype(np.float32) for chunk in chunks(p, n))
        return np.hstack([rows @ piece.T for piece in pieces])
