"""Compiled passes over a large matrix, in double precision whichever it is stored in.

The matrix is p × n, with a row for each mediator. Products read it in four places at once, which
memory serves twice as fast as one.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.solvers.kernels import REORDERED, compiled
from medformula.solvers.updates import add_multiple, dot


def for_each_precision(others: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """For a kernel whose first argument is a C-ordered matrix. It compiles when first used.

    The kernel must allocate nothing. Among the `others`, {last} is the last argument's precision.
    """

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        @cache
        def version(first: int, last: int) -> Any:
            types = f"Array(f{first}, 2, 'C', readonly=True), {others.format(last=f'f{last}')}"
            return compiled(function, f"({types})", fastmath=REORDERED, _nrt=False)

        return lambda *arrays: version(arrays[0].itemsize, arrays[-1].itemsize)(*arrays)

    return decorate


@for_each_precision("intp[::1], intp[::1], f8[::1], f8[:, ::1]")
def gather(matrix: Floats, kept: Ints, subjects: Ints, scales: Floats, out: Floats) -> None:
    """Replace `out` by the chosen cells less `out`, times each row's scale."""
    for j in range(len(kept)):
        row, scale, target = matrix[kept[j]], scales[j], out[j]
        for i in range(len(subjects)):
            target[i] = (row[subjects[i]] - target[i]) * scale


@for_each_precision("f8[:, ::1], f8[:, ::1]")
def correlate(matrix: Floats, vectors: Floats, out: Floats) -> None:
    last, quarter = len(matrix) - 1, -(-len(matrix) // 4)
    for a in range(quarter):
        b, c, d = min(a + quarter, last), min(a + 2 * quarter, last), min(a + 3 * quarter, last)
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
    quarter = len(matrix) // 4
    for a in range(quarter):
        b, c, d = a + quarter, a + 2 * quarter, a + 3 * quarter
        of_a, of_b, of_c, of_d = weights[a], weights[b], weights[c], weights[d]
        for i in range(len(out)):
            half = of_a * matrix[a, i] + of_b * matrix[b, i]
            out[i] += half + of_c * matrix[c, i] + of_d * matrix[d, i]
    for j in range(4 * quarter, len(matrix)):
        for i in range(len(out)):
            out[i] += weights[j] * matrix[j, i]


@for_each_precision("f8[:, ::1], f8[:, ::1], f8[::1], f8[::1], {last}[:, ::1]")
def project(
    matrix: Floats, vectors: Floats, products: Floats, squares: Floats, rest: Floats, out: Floats
) -> None:
    """Each row's products with orthonormal vectors, and the sum of squares that they leave of it.

    If `out` has any rows, it gets what is left, with mean square 1. `rest` is room for one row.
    """
    n, size, is_kept = matrix.shape[1], len(vectors), len(out) > 0
    for j in range(len(matrix)):
        along, whole = products[j], 0.0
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
        if is_kept:
            scale = np.sqrt(n / left) if left > 0.0 else 0.0
            for i in range(n):
                out[j, i] = rest[i] * scale
