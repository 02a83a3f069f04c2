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
    matrix: Floats, basis: Floats, coordinates: Floats, squares: Floats, out: Floats
) -> None:
    """Each row's coordinates on some orthonormal rows, and the sum of squares that is left.

    If `out` has the matrix's shape, it gets what is left, with mean square 1. Otherwise the last
    coordinate is the product with the last row of `basis`, which is never taken out.
    """
    n, scratch = matrix.shape[1], np.empty(matrix.shape[1])
    for j in range(len(matrix)):
        row, rest, fitted = matrix[j], out[j] if len(out) else scratch, 0.0
        if not len(out):  # a difference of squares is quicker, where it loses few digits
            whole = 0.0
            for i in range(n):
                whole += np.float64(row[i]) * row[i]
            squares[j] = whole
            for k in range(len(basis)):
                axis, along = basis[k], 0.0
                for i in range(n):
                    along += row[i] * axis[i]
                coordinates[j, k] = along
                squares[j] -= along * along * (k < len(basis) - 1)
            if squares[j] > 0.01 * whole:
                continue
        for i in range(n):
            rest[i] = row[i]
        for again in range(2):
            for k in range(len(basis) - 1):
                axis, along = basis[k], 0.0
                for i in range(n):
                    along += rest[i] * axis[i]
                for i in range(n):
                    rest[i] -= along * axis[i]
                coordinates[j, k] = along + coordinates[j, k] if again else along
                fitted += along * along
            left = 0.0
            for i in range(n):
                left += rest[i] * rest[i]
            if not len(out) or left >= 1e-4 * fitted:  # as in `Regression.split`
                break
        squares[j] = left
        if len(out) and left > 0.0:
            factor = np.sqrt(n / left)
            for i in range(n):
                rest[i] *= factor
