"""Compiled passes over a large matrix, in double precision whichever it is stored in.

The matrix is p × n, with a row for each mediator.
"""

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.solvers.kernels import for_each_precision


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


@for_each_precision("f8[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1]")
def project(
    matrix: Floats, vectors: Floats, products: Floats, squares: Floats, out: Floats
) -> None:
    """Each row's products with some vectors, and the sum of squares that their span leaves of it.

    The vectors are orthonormal, but for the last, which only rides along. If `out` has the matrix's
    shape, it gets what is left, with mean square 1.
    """
    n, size, scratch = matrix.shape[1], len(vectors) - 1, np.empty(matrix.shape[1])
    for j in range(len(matrix)):
        row, rest, whole, fitted = matrix[j], out[j] if len(out) else scratch, 0.0, 0.0
        for i in range(n):
            whole += np.float64(row[i]) * row[i]
        for k in range(size + 1):
            axis, along = vectors[k], 0.0
            for i in range(n):
                along += row[i] * axis[i]
            products[j, k] = along
            fitted += along * along * (k < size)
        squares[j] = left = whole - fitted
        is_rough = left <= 0.01 * whole  # that difference has then lost too many digits
        if not (is_rough or len(out)):
            continue
        factor = 1.0 if is_rough else np.sqrt(n / left)
        axis, along = vectors[0], products[j, 0]
        for i in range(n):
            rest[i] = factor * (row[i] - along * axis[i])
        for k in range(1, size):
            axis, along = vectors[k], factor * products[j, k]
            for i in range(n):
                rest[i] -= along * axis[i]
        if not is_rough:
            continue
        for k in range(size + 1):  # what rounding leaves of a large mean would count as rank
            axis, along = vectors[k], 0.0
            for i in range(n):
                along += rest[i] * axis[i]
            products[j, k] = along + products[j, k] * (k < size)
            for i in range(n * (k < size)):
                rest[i] -= along * axis[i]
        left = 0.0
        for i in range(n):
            left += rest[i] * rest[i]
        squares[j], factor = left, np.sqrt(n / left) if left > 0.0 else 1.0
        for i in range(n):
            rest[i] *= factor
