"""Compiled passes over a large matrix, in double precision whichever it is stored in.

The matrix is p × n, with a row for each mediator.
"""

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.solvers.kernels import for_each_precision
from medformula.solvers.updates import add_multiple, dot


@for_each_precision("intp[::1], intp[::1], f8[::1], f8[:, ::1]")
def gather(matrix: Floats, kept: Ints, subjects: Ints, scales: Floats, out: Floats) -> None:
    """Replace `out` by the chosen cells less `out`, times each row's scale."""
    for j in range(len(kept)):
        row, scale, target = matrix[kept[j]], scales[j], out[j]
        for i in range(len(subjects)):
            target[i] = (row[subjects[i]] - target[i]) * scale


@for_each_precision("f8[::1], f8[::1]")
def correlate(matrix: Floats, vector: Floats, out: Floats) -> None:
    for j in range(len(matrix)):
        row, total = matrix[j], 0.0
        for i in range(len(row)):
            total += row[i] * vector[i]
        out[j] = total


@for_each_precision("f8[::1], f8[::1]")
def combine(matrix: Floats, weights: Floats, out: Floats) -> None:
    for j in range(len(matrix)):
        row, weight = matrix[j], weights[j]
        if weight != 0.0:
            for i in range(len(row)):
                out[i] += weight * row[i]


def project(
    matrix: Floats, vectors: Floats, products: Floats, squares: Floats, out: Floats
) -> None:
    """Each row's products with some vectors, and the sum of squares that their span leaves of it.

    The vectors are orthonormal, but for the last, which only rides along. If `out` has the matrix's
    shape, it gets what is left, with mean square 1.
    """
    is_kept = len(out) > 0
    _project(
        matrix,
        vectors,
        products,
        squares,
        out if is_kept else np.empty((1, matrix.shape[1])),
        is_kept,
    )


@for_each_precision("f8[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1], boolean")
def _project(
    matrix: Floats, vectors: Floats, products: Floats, squares: Floats, out: Floats, is_kept: bool
) -> None:
    n, size = matrix.shape[1], len(vectors) - 1
    for j in range(len(matrix)):
        rest, along = out[j if is_kept else 0], products[j]
        whole = 0.0
        for i in range(n):
            rest[i] = matrix[j, i]
            whole += rest[i] * rest[i]
        left = whole
        for k in range(size + 1):
            along[k] = dot(vectors[k], rest, n)
            if k < size:
                left -= along[k] * along[k]
        is_rough = left <= 0.01 * whole  # that difference has then lost too many digits
        if is_rough or is_kept:
            for k in range(size):
                add_multiple(rest, -along[k], vectors[k], n)
        if is_rough:  # what rounding leaves of a large mean would count as rank
            for k in range(size):
                missed = dot(vectors[k], rest, n)
                add_multiple(rest, -missed, vectors[k], n)
                along[k] += missed
            along[size] = dot(vectors[size], rest, n)
            left = dot(rest, rest, n)
        squares[j] = left
        if is_kept and left > 0.0:
            scale = np.sqrt(n / left)
            for i in range(n):
                rest[i] *= scale
