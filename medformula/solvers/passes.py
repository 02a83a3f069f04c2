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


@for_each_precision("f8[:, ::1], f8[:, ::1]")
def correlate(matrix: Floats, vectors: Floats, out: Floats) -> None:
    """Four rows at a time, which hides the latency of each sum."""
    last = len(matrix) - 1
    for a in range(0, len(matrix), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        for k in range(len(vectors)):
            with_a = with_b = with_c = with_d = 0.0
            for i in range(matrix.shape[1]):
                with_a += matrix[a, i] * vectors[k, i]
                with_b += matrix[b, i] * vectors[k, i]
                with_c += matrix[c, i] * vectors[k, i]
                with_d += matrix[d, i] * vectors[k, i]
            out[a, k], out[b, k], out[c, k], out[d, k] = with_a, with_b, with_c, with_d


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

    The vectors are orthonormal. If `out` has the matrix's shape, it gets what is left, with mean
    square 1.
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
    n, size = matrix.shape[1], len(vectors)
    for j in range(len(matrix)):
        rest, along = out[j if is_kept else 0], products[j]
        whole = 0.0
        for i in range(n):
            rest[i] = matrix[j, i]
            whole += rest[i] * rest[i]
        left = whole
        for k in range(size):
            along[k] = dot(vectors[k], rest, n)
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
            left = dot(rest, rest, n)
        squares[j] = left
        if is_kept and left > 0.0:
            scale = np.sqrt(n / left)
            for i in range(n):
                rest[i] *= scale
