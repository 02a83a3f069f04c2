"""Compiled coordinate descent, for thousands of small lassos at a time.

Each has its own row of `working`: positions of columns, padded with −1.
"""

import numpy as np

from medformula.common.arrays import Floats, Ints, Mask
from medformula.solvers.kernels import compiled

_SETTLED = 1e-9  # the largest change in a correlation, over the penalty
_MOST_SWEEPS = 2000
_SLACK = 1 + 2e-5  # for correlations in single precision


def _refill(
    correlations: Floats, own: Ints, penalties: Floats, working: Ints, weights: Floats, most: int
) -> Mask:
    """Swap each lasso's idle columns for up to `most` that break their bound; say which had any."""
    count, p = correlations.shape
    changed, found, sizes = np.zeros(count, np.bool_), np.empty(p, np.intp), np.empty(p, np.float32)
    for at in range(count):
        row, bound, members = correlations[at], np.float32(penalties[at] * _SLACK), working[at]
        row[own[at]], kept, number = 0.0, 0, 0
        for slot in range(len(members)):
            if weights[at, slot] != 0.0:
                members[kept], weights[at, kept] = members[slot], weights[at, slot]
                row[members[kept]] = 0.0
                kept += 1
        for j in range(p):
            if abs(row[j]) > 0.9 * bound:  # those nearly there are likely to follow
                found[number], sizes[number] = j, abs(row[j])
                changed[at] |= sizes[number] > bound
                number += 1
        room, least = min(most, len(members) - kept), np.float32(0.0)
        for _ in range(12 if number > room else 0):
            # Bisection finds a size that leaves few enough, without a sort.
            if least == 0.0:
                low, least = np.float32(0.9 * bound), sizes[:number].max()
            middle = (low + least) / np.float32(2.0)
            above = 0
            for j in range(number):
                above += sizes[j] >= middle
            low, least = (middle, least) if above > room else (low, middle)
        for slot in range(kept, len(members)):
            members[slot], weights[at, slot] = -1, 0.0
        for j in range(number):
            if sizes[j] >= least and kept < len(members):
                members[kept] = found[j]
                kept += 1
    return changed


def _descend(
    pool: Floats,
    working: Ints,
    weights: Floats,
    residuals: Floats,
    penalties: Floats,
    are_products: bool,
) -> None:
    """Improve the weights and the residuals in place. `penalties` bound x'r, and not x'r/n.

    If they `are_products`, the pool is X'X, and each residual r is held as X'r.
    """
    (count, width), n = working.shape, pool.shape[1]
    gram, known = np.empty((width, width)), np.empty(width, np.bool_)
    correlations, start = np.empty(width), np.empty(width)
    for at in range(count):
        members, own, residual, penalty = working[at], weights[at], residuals[at], penalties[at]
        size = 0
        while size < width and members[size] >= 0:
            column, product, square = pool[members[size]], 0.0, 0.0
            if are_products:
                product, square = residual[members[size]], column[members[size]]
            else:
                for i in range(n):
                    product += column[i] * residual[i]
                    square += column[i] * column[i]
            correlations[size], gram[size, size] = product, square
            known[size], start[size] = False, own[size]
            size += 1
        for sweep in range(_MOST_SWEEPS):
            largest, first = 0.0, 0
            if sweep == 0:  # the strongest goes first, which spares many others a turn
                first = int(np.argmax(np.abs(correlations[: max(size, 1)])))
            for turn in range(size):
                j = turn + first - size * (turn + first >= size)
                if own[j] == 0.0 and abs(correlations[j]) <= penalty:
                    continue
                if not known[j]:
                    column = pool[members[j]]
                    for k in range(size):
                        if known[k]:
                            gram[j, k] = gram[k, j]
                        elif are_products:
                            gram[j, k] = column[members[k]]
                        elif k != j:
                            other, product = pool[members[k]], 0.0
                            for i in range(n):
                                product += column[i] * other[i]
                            gram[j, k] = product
                    known[j] = True
                pull = correlations[j] + gram[j, j] * own[j]
                new = np.sign(pull) * max(abs(pull) - penalty, 0.0) / gram[j, j]
                step, own[j] = new - own[j], new
                largest = max(largest, abs(step) * gram[j, j])
                for k in range(size):
                    correlations[k] -= step * gram[j, k]
            if largest <= _SETTLED * penalty:
                break
        for j in range(size):
            if own[j] != start[j]:
                column, step = pool[members[j]], own[j] - start[j]
                for i in range(n):
                    residual[i] -= step * column[i]


refill = compiled(_refill, "(f4[:, ::1], intp[::1], f8[::1], intp[:, ::1], f8[:, ::1], intp)")
descend = compiled(
    _descend,
    "(f8[:, ::1], intp[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1], b1)",
    fastmath={"reassoc", "contract"},
)
