"""Products with a matrix as it is stored, p × n, in double precision whichever it is in."""

from collections.abc import Iterator

import numpy as np

from medformula.common.arrays import CACHE_CELLS, Floats, chunks

_WORTH_COMPILING = 1 << 19  # cells


def correlate(rows: Floats, vector: Floats) -> Floats:
    """Each row's product with a vector, or with each row of a matrix."""
    if rows.dtype == np.float64:
        return (vector @ rows.T).T
    if not _suits_kernels(rows):
        return np.concatenate([run @ vector.T for _, run in runs(rows)])
    from medformula.solvers import passes

    vectors = np.array(vector, order="C", ndmin=2)
    products = np.empty((len(rows), len(vectors)))
    passes.correlate(rows, vectors, products)
    return products if vector.ndim == 2 else products[:, 0]


def combine(rows: Floats, weights: Floats) -> Floats:
    """`weights` @ `rows`."""
    if weights.ndim == 1 and 20 * np.count_nonzero(weights) < len(weights):
        used = np.flatnonzero(weights)
        return weights[used] @ rows[used]
    if rows.dtype == np.float64:
        return weights @ rows
    if not _suits_kernels(rows):
        return np.sum([weights[span] @ run for span, run in runs(rows)], axis=0)
    from medformula.solvers import passes

    total = np.zeros(rows.shape[1])
    passes.combine(rows, weights, total)
    return total


def runs(rows: Floats) -> Iterator[tuple[slice, Floats]]:
    """A few rows at a time, as float64."""
    for span in chunks(len(rows), rows.shape[1], CACHE_CELLS):
        yield span, rows[span].astype(np.float64, copy=False)


def _suits_kernels(rows: Floats) -> bool:
    return rows.flags.c_contiguous and rows.size > _WORTH_COMPILING
