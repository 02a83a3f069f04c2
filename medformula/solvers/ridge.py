"""Ridge systems in the rows of a matrix."""

import numpy as np

from medformula.common.arrays import Floats, chunks
from medformula.solvers.columns import Columns
from medformula.solvers.lasso import SolverError

_MOST_ROWS = 4000  # of a wide matrix; beyond these, XX' costs more than conjugate gradients
_MOST_CELLS = 1 << 24  # of a tall matrix that is copied


class Ridge:
    """Solves (XX' + ρI)u = v: through XX', X'X or conjugate gradients, whichever is cheapest."""

    def __init__(self, columns: Columns, penalty: float, needs_leverage: bool = False) -> None:
        n, p = columns.shape
        self._columns, self._penalty = columns, penalty
        self._upper: Floats | None = None
        self._rows: Floats | None = None
        if p >= n and (n <= _MOST_ROWS or needs_leverage):
            products = columns.gram()
        elif p < n and (n * p <= _MOST_CELLS or needs_leverage):
            self._rows = columns.take(np.arange(p))
            products = self._rows @ self._rows.T
        else:
            return
        products.flat[:: len(products) + 1] += penalty
        # NumPy's own, since the idle threads of SciPy's BLAS would slow the products that follow.
        self._upper = np.linalg.cholesky(products).T

    def solve(self, vector: Floats) -> Floats:
        from scipy.linalg.lapack import dpotrs

        if self._upper is None:
            return self._iterate(vector)
        if self._rows is None:
            return dpotrs(self._upper, vector)[0]
        coefficients = dpotrs(self._upper, self._rows @ vector)[0]
        return (vector - coefficients @ self._rows) / self._penalty

    def leverage(self) -> Floats:
        """The diagonal of XX'(XX' + ρI)⁻¹."""
        from scipy.linalg.lapack import dtrtri

        assert self._upper is not None
        whitening = dtrtri(self._upper)[0].T
        if self._rows is None:
            return 1 - self._penalty * np.einsum("ij,ij->j", whitening, whitening)
        runs = (whitening @ self._rows[:, span] for span in chunks(*self._rows.shape[::-1]))
        return np.concatenate([np.einsum("ij,ij->j", run, run) for run in runs])

    def _iterate(self, vector: Floats) -> Floats:
        from scipy.sparse.linalg import LinearOperator, cg

        def times(rows: Floats) -> Floats:
            return self._columns.times_gram(rows) + self._penalty * rows

        n = len(vector)
        solution, failed = cg(LinearOperator((n, n), times, dtype=float), vector, rtol=1e-9)
        if failed:
            raise SolverError("Conjugate gradients did not settle, so no result is given.")
        return solution
