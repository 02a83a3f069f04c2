"""Compiled steps on a set of active columns, kept as D_A = Q'R.

R is the Cholesky factor of their Gram matrix. Holding Q too lets a column's distance from their
span be measured to full precision, not to its square root.

numba's cache watches only the file of each kernel that calls these. After a change here, delete
this folder's `__pycache__`.
"""

from typing import Any

import numpy as np
from numba import njit

from medformula.common.arrays import Floats, Ints

PAUSED, FINISHED, UNBOUNDED, STALLED = range(4)

DEPENDENT = 1e-9
"""The relative distance from the active span below which a column lies in it."""

# Only compiled code calls these, so they need no wrappers for Python.
_OPTIONS: Any = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_inner = njit(**_OPTIONS)
_vectorised = njit(**_OPTIONS, fastmath={"reassoc", "contract"})


@_vectorised
def dot(left: Floats, right: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += left[i] * right[i]
    return total


@_vectorised
def add_multiple(target: Floats, factor: float, source: Floats, size: int) -> None:
    for i in range(size):
        target[i] += factor * source[i]


# The next two take four rows at a time, which halves the loads and hides each sum's latency.
@_vectorised
def products(matrix: Floats, rows: Ints, count: int, vector: Floats, out: Floats) -> None:
    """The product of each of the first `count` listed rows with a vector."""
    for k in range(0, count, 4):
        a, b = rows[k], rows[min(k + 1, count - 1)]
        c, d = rows[min(k + 2, count - 1)], rows[min(k + 3, count - 1)]
        with_a = with_b = with_c = with_d = 0.0
        for i in range(len(vector)):
            with_a += matrix[a, i] * vector[i]
            with_b += matrix[b, i] * vector[i]
            with_c += matrix[c, i] * vector[i]
            with_d += matrix[d, i] * vector[i]
        out[a], out[b], out[c], out[d] = with_a, with_b, with_c, with_d


@_vectorised
def subtract_rows(target: Floats, matrix: Floats, factors: Floats, start: int, stop: int) -> None:
    """Subtract a combination of a run of rows."""
    whole = stop - (stop - start) % 4
    for k in range(start, whole, 4):
        a, b, c, d = matrix[k], matrix[k + 1], matrix[k + 2], matrix[k + 3]
        of_a, of_b, of_c, of_d = factors[k], factors[k + 1], factors[k + 2], factors[k + 3]
        for i in range(len(target)):
            target[i] -= of_a * a[i] + of_b * b[i] + of_c * c[i] + of_d * d[i]
    for k in range(whole, stop):
        add_multiple(target, -factors[k], matrix[k], len(target))


@_vectorised
def forward(factor: Floats, right: Floats, start: int, size: int, out: Floats) -> None:
    """Solve R'x = right from entry `start` on. Row i of `factor` is column i of R."""
    for i in range(start, size):
        total = 0.0
        for j in range(i):
            total += factor[i, j] * out[j]
        out[i] = (right[i] - total) / factor[i, i]


@_vectorised
def backward(factor: Floats, right: Floats, size: int, out: Floats) -> None:
    """Solve Rx = right."""
    for i in range(size):
        out[i] = right[i]
    for last in range(size - 1, 2, -4):
        first = last - 3
        for i in range(last, first - 1, -1):
            out[i] /= factor[i, i]
            for j in range(first, i):
                out[j] -= out[i] * factor[i, j]
        a, b, c, d = out[first], out[first + 1], out[first + 2], out[last]
        for j in range(first):
            out[j] -= (
                a * factor[first, j]
                + b * factor[first + 1, j]
                + c * factor[first + 2, j]
                + d * factor[last, j]
            )
    for i in range(size % 4 - 1, -1, -1):
        out[i] = solution = out[i] / factor[i, i]
        for j in range(i):
            out[j] -= solution * factor[i, j]


@_vectorised
def _take_out(basis: Floats, size: int, rest: Floats, overlaps: Floats) -> None:
    """Project off the first `size` rows, each while it is in the nearest cache."""
    n, whole = len(rest), size - size % 4
    for k in range(0, whole, 4):
        with_a = with_b = with_c = with_d = 0.0
        for i in range(n):
            with_a += basis[k, i] * rest[i]
            with_b += basis[k + 1, i] * rest[i]
            with_c += basis[k + 2, i] * rest[i]
            with_d += basis[k + 3, i] * rest[i]
        overlaps[k], overlaps[k + 1], overlaps[k + 2], overlaps[k + 3] = (
            with_a,
            with_b,
            with_c,
            with_d,
        )
        for i in range(n):
            rest[i] -= (
                with_a * basis[k, i]
                + with_b * basis[k + 1, i]
                + with_c * basis[k + 2, i]
                + with_d * basis[k + 3, i]
            )
    for k in range(whole, size):
        overlaps[k] = dot(basis[k], rest, n)
        add_multiple(rest, -overlaps[k], basis[k], n)


@_inner
def orthogonalise(
    basis: Floats, factor: Floats, size: int, column: Floats, overlaps: Floats
) -> float:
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
        _take_out(basis, size, rest, overlaps)
        add_multiple(coordinates, 1.0, overlaps, size)
        length = np.sqrt(dot(rest, rest, n))
        if length >= 0.3 * before:  # little cancelled, so `rest` is orthogonal to precision
            break
    coordinates[size] = length
    if length > 0.0:
        for i in range(n):
            rest[i] /= length
    return length


@_inner
def downdate(basis: Floats, factor: Floats, size: int, slot: int) -> None:
    """Take a column out of Q and R, with Givens rotations."""
    for i in range(slot, size - 1):
        above, below = factor[i], factor[i + 1]
        for j in range(i + 2):
            above[j] = below[j]
    for i in range(slot, size - 1):
        radius = np.sqrt(factor[i, i] ** 2 + factor[i, i + 1] ** 2)
        cos, sin = factor[i, i] / radius, factor[i, i + 1] / radius
        for j in range(i, size - 1):
            upper, lower = factor[j, i], factor[j, i + 1]
            factor[j, i], factor[j, i + 1] = cos * upper + sin * lower, cos * lower - sin * upper
        first, second = basis[i], basis[i + 1]
        for j in range(len(first)):
            upper, lower = first[j], second[j]
            first[j], second[j] = cos * upper + sin * lower, cos * lower - sin * upper


@_inner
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


@_inner
def exchange_rates(
    factor: Floats,
    size: int,
    sign: float,
    entering: int,
    norms: Floats,
    active: Ints,
    rates: Floats,
    floors: Floats,
) -> float:
    """The column in slot `size` is D_A α, so weight can pass to it with no change in Dv.

    Write the active weights' rates, and the floors below which those are rounding. Give 1 + ‖α‖₁.
    """
    backward(factor, factor[size], size, rates)
    bulk = 1.0
    for i in range(size):
        bulk += abs(rates[i])
        rates[i] *= -sign
        floors[i] = 100 * DEPENDENT * norms[entering] / norms[active[i]]
    return bulk


@_inner
def close_gap(
    slot: int, size: int, active: Ints, signs: Floats, targets: Floats, weights: Floats
) -> None:
    """Move down what is known of the columns after one that left. `size` no longer counts it."""
    for i in range(slot, size):
        active[i], signs[i] = active[i + 1], signs[i + 1]
        targets[i], weights[i] = targets[i + 1], weights[i + 1]
