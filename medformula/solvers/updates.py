"""Compiled steps on a set of active columns, kept as D_A = Q'R.

R is the Cholesky factor of their Gram matrix. Holding Q too lets a column's distance from their
span be measured to full precision, not to its square root.
"""

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.solvers.kernels import helper, vectorised


@vectorised
def dot(left: Floats, right: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += left[i] * right[i]
    return total


@vectorised
def add_multiple(target: Floats, factor: float, source: Floats, size: int) -> None:
    for i in range(size):
        target[i] += factor * source[i]


@vectorised
def products(matrix: Floats, rows: Ints, count: int, vector: Floats, out: Floats) -> None:
    """The product of each of the first `count` listed rows with a vector.

    Four rows at a time halve the loads, so the list must run on with three more valid rows.
    """
    for k in range(0, count, 4):
        a, b, c, d = rows[k], rows[k + 1], rows[k + 2], rows[k + 3]
        with_a = with_b = with_c = with_d = 0.0
        for i in range(len(vector)):
            entry = vector[i]
            with_a += matrix[a, i] * entry
            with_b += matrix[b, i] * entry
            with_c += matrix[c, i] * entry
            with_d += matrix[d, i] * entry
        out[a], out[b], out[c], out[d] = with_a, with_b, with_c, with_d


@helper
def backward(factor: Floats, right: Floats, size: int, out: Floats) -> None:
    """Solve Rx = right. Row i of `factor` is column i of R."""
    for i in range(size):
        out[i] = right[i]
    for i in range(size - 1, -1, -1):
        out[i] /= factor[i, i]
        add_multiple(out, -out[i], factor[i], i)


@helper
def orthogonalise(basis: Floats, factor: Floats, size: int, column: Floats) -> float:
    """Write a column into slot `size` of Q and R, and give its distance from the others' span."""
    n = len(column)
    rest, coordinates = basis[size], factor[size]
    for i in range(n):
        rest[i] = column[i]
    for i in range(size):
        coordinates[i] = 0.0
    length = np.sqrt(dot(rest, rest, n))
    for _ in range(3):
        before = length
        for k in range(size):
            axis = basis[k]
            overlap = dot(axis, rest, n)
            add_multiple(rest, -overlap, axis, n)
            coordinates[k] += overlap
        length = np.sqrt(dot(rest, rest, n))
        if length >= 0.3 * before:  # little cancelled, so `rest` is orthogonal to precision
            break
    coordinates[size] = length
    if length > 0.0:
        for i in range(n):
            rest[i] /= length
    return length


@helper
def downdate(basis: Floats, factor: Floats, size: int, slot: int) -> None:
    """Take a column out of Q and R, with Givens rotations."""
    for i in range(slot, size - 1):
        for j in range(i + 2):
            factor[i, j] = factor[i + 1, j]
    for i in range(slot, size - 1):
        upper, lower = factor[i, i], factor[i, i + 1]
        radius = np.sqrt(upper * upper + lower * lower)
        cos, sin = upper / radius, lower / radius
        for j in range(i, size - 1):
            upper, lower = factor[j, i], factor[j, i + 1]
            factor[j, i], factor[j, i + 1] = cos * upper + sin * lower, cos * lower - sin * upper
        first, second = basis[i], basis[i + 1]
        for j in range(len(first)):
            upper, lower = first[j], second[j]
            first[j], second[j] = cos * upper + sin * lower, cos * lower - sin * upper


@helper
def first_to_vanish(
    weights: Floats, signs: Floats, rates: Floats, active: Ints, size: int, floors: Floats
) -> tuple[float, int]:
    """How far the weights can move at `rates` before one is zero, and which; ties by index."""
    step, slot = np.inf, -1
    for i in range(size):
        rate = -signs[i] * rates[i]
        if rate > floors[i]:
            reach = max(signs[i] * weights[i], 0.0) / rate
            if reach < step or (reach == step and active[i] < active[slot]):
                step, slot = reach, i
    return step, slot
