"""The homotopy's problem, solved at given penalties only, by a compiled active-set method.

It adds the column that breaks its bound most, and drops any whose weight would change sign. That
takes fewer steps than the path has, and most of them look at only a few columns. It gives up on
ties and near-copies, which the homotopy can order.
"""

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.solvers.kernels import compiled
from medformula.solvers.updates import (
    DEPENDENT,
    FINISHED,
    PAUSED,
    STALLED,
    UNBOUNDED,
    add_multiple,
    backward,
    close_gap,
    dot,
    downdate,
    exchange_rates,
    first_to_vanish,
    forward,
    orthogonalise,
    products,
    subtract_rows,
    without,
)

_MET = 1e-12  # a correlation's excess over its bound, relative to rounding's reach
_CLEAR = 1e-5  # the relative distance from the active span below which a column is a near-copy
_WATCHED = 0.25  # the share of the worst excess from which a column is watched
_STRIDE = 4  # stops taken at once while few columns are active
_NARROW = 1.5  # with fewer columns for each dimension, the last stop can nearly always be met


def _leap(
    columns: Floats,
    norms: Floats,
    linear: Floats,
    rank: int,
    start: Ints,
    start_signs: Floats,
    start_weights: Floats,
    stops: Floats,
    budget: int,
    apart: Floats,
) -> tuple[int, int, float, Ints, Floats, Floats]:
    """As `homotopy.follow`, but it starts from any weights that have the given signs.

    D is `columns` with the orthonormal rows `apart` taken out. Dv is orthogonal to those, so only a
    column that enters needs projecting.
    """
    m, n = columns.shape
    room = min(m, n) + 1
    basis, factor = np.empty((room, n)), np.empty((room, room))
    active, kept = np.empty(room, np.intp), np.empty(room, np.intp)
    watched, column = np.empty(m, np.intp), np.empty(n)
    overlaps = np.empty(len(apart))
    work, per_column, fitted = np.zeros((9, room)), np.zeros((3, m)), np.zeros(n)
    signs, weights, targets, rotated, rates = work[0], work[1], work[2], work[3], work[4]
    floors, zeros, kept_signs, kept_weights = work[5], work[6], work[7], work[8]
    images, excess, is_active = per_column[0], per_column[1], per_column[2]

    size = len(start)
    for i in range(size):
        without(apart, columns[start[i]], overlaps, column)
        orthogonalise(basis, factor, i, column, rates)
        active[i], signs[i], weights[i] = start[i], start_signs[i], start_weights[i]
        is_active[start[i]] = 1.0

    zero = len(start[:0])  # for a literal 0, numba would compile each helper twice
    status, passed, kept_size, aim, count = STALLED, 0, 0, 0, zero
    is_narrow = m < _NARROW * rank and budget > room
    stride, penalty = len(stops) if is_narrow else _STRIDE, stops[0]
    for steps in range(20 * room + 4 * len(stops)):
        stride = 1 if 5 * size > rank and not is_narrow else stride
        if aim != min(passed + stride, len(stops)):
            aim = min(passed + stride, len(stops))
            penalty = stops[aim - 1]
            for i in range(size):
                targets[i] = n * (linear[active[i]] - penalty * signs[i])
            forward(factor, targets, zero, size, rotated)
            for i in range(n):
                fitted[i] = 0.0
            for i in range(size):
                rates[i] = -rotated[i]
            subtract_rows(fitted, basis, rates, zero, size)

        # Move towards the minimum on the active columns, as far as their signs allow.
        backward(factor, rotated, size, rates)
        add_multiple(rates, -1.0, weights, size)
        step, leaving = first_to_vanish(weights, signs, rates, active, size, zeros)
        add_multiple(weights, min(step, 1.0), rates, size)
        entering, sign, weight = -1, 0.0, 0.0
        if step >= 1.0:
            leaving, worst, reach = -1, 0.0, np.sqrt(dot(fitted, fitted, n)) / n
            for is_whole in (False, True):
                if is_whole:
                    count = zero
                    for j in range(m):
                        watched[count] = j
                        count += is_active[j] == 0.0
                products(columns, watched, count, fitted, images)
                for j in watched[:count]:
                    over = abs(linear[j] - images[j] / n) - penalty
                    is_over = over > _MET * (penalty + norms[j] * reach) and not is_active[j]
                    excess[j] = over if is_over else 0.0
                    if excess[j] > worst:
                        worst, entering = excess[j], j
                before, count = count, zero
                for j in watched[:before]:
                    watched[count] = j
                    count += excess[j] > _WATCHED * worst * is_whole and j != entering
                if entering >= 0:
                    break
            if entering < 0:
                passed, kept_size = aim, size
                for i in range(size):
                    kept[i], kept_signs[i], kept_weights[i] = active[i], signs[i], weights[i]
                if passed == len(stops) or steps >= budget:
                    status = FINISHED if passed == len(stops) else PAUSED
                    break
                continue

            sign = 1.0 if linear[entering] > images[entering] / n else -1.0
            without(apart, columns[entering], overlaps, column)
            distance = orthogonalise(basis, factor, size, column, rates)
            if distance <= DEPENDENT * norms[entering] or size >= rank:
                bulk = exchange_rates(factor, size, sign, entering, norms, active, rates, floors)
                if worst <= DEPENDENT * bulk * penalty:
                    break
                step, leaving = first_to_vanish(weights, signs, rates, active, size, floors)
                if leaving < 0 and aim > passed + 1:
                    stride = 1
                    continue
                if leaving < 0:
                    status = UNBOUNDED
                    break
                add_multiple(weights, step, rates, size)
                weight = sign * step
            elif distance < _CLEAR * norms[entering]:
                break

        if leaving >= 0:
            is_active[active[leaving]] = 0.0
            downdate(basis, factor, size, leaving)
            size -= 1
            close_gap(leaving, size, active, signs, targets, weights)
            forward(factor, targets, leaving, size, rotated)
            add_multiple(fitted, -dot(fitted, basis[size], n), basis[size], n)
            if entering >= 0:
                orthogonalise(basis, factor, size, column, rates)
        if entering >= 0:
            active[size], signs[size], weights[size] = entering, sign, weight
            targets[size], is_active[entering] = n * (linear[entering] - penalty * sign), 1.0
            forward(factor, targets, size, size + 1, rotated)
            add_multiple(fitted, rotated[size], basis[size], n)
            size += 1

    return (
        status,
        passed,
        stops[max(passed - 1, 0)],
        kept[:kept_size],
        kept_signs[:kept_size],
        kept_weights[:kept_size],
    )


leap = compiled(
    _leap,
    "(f8[:, ::1], f8[::1], f8[::1], intp, intp[::1], f8[::1], f8[::1], f8[::1], intp, f8[:, ::1])",
)
