"""The compiled homotopy: minimise ‖Dv‖²/2n − b'v + λ‖v‖₁ as λ falls.

The solution is linear in λ between the points where a column enters or leaves. Importing this
module compiles it, or loads it from numba's cache.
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
)

_FLAT = 1e-11  # the rate at which a correlation nears its bound, relative to rounding's reach
_TIED = 1e-13  # the relative slack below which a correlation is at its bound


def _follow(
    columns: Floats,
    norms: Floats,
    linear: Floats,
    rank: int,
    start: Ints,
    start_signs: Floats,
    penalty: float,
    stops: Floats,
    budget: int,
    noise_multiple: float,
    mean_square: float,
) -> tuple[int, int, float, Ints, Floats, Floats]:
    """Follow the path down from a solution at `penalty`, through the falling values `stops`.

    `columns` is D', `linear` is b, and `start` the active set. With a positive `noise_multiple`
    (λ₀) this is a lasso on a response of the given mean square, and it also ends where λ = λ₀σ.
    It pauses at the first stop after `budget` steps. Beyond `rank` active columns, any further
    dimension would be made of rounding errors.

    Returns the status, the number of stops passed, and at the last of them (or at the fixed point)
    the penalty, the active columns, their signs and their weights.
    """
    m, n = columns.shape
    room = min(m, n) + 1
    basis, factor = np.empty((room, n)), np.empty((room, room))
    active, kept = np.empty(room, np.intp), np.empty(room, np.intp)
    idle = np.empty(m, np.intp)
    work = np.zeros((12, room))
    signs, targets, weights, rates, floors = work[0], work[1], work[2], work[3], work[4]
    rotated_signs, rotated_targets, scratch = work[5], work[6], work[7]
    kept_signs, kept_weights, zeros = work[8], work[9], work[10]
    vectors, per_column = np.zeros((2, n)), np.zeros((4, m))
    fitted, velocity = vectors[0], vectors[1]
    correlations, slopes, is_active, is_tied = (
        per_column[0],
        per_column[1],
        per_column[2],
        per_column[3],
    )

    negligible = 0.0
    for j in range(m):
        negligible = max(negligible, _TIED * abs(linear[j]))
    size = len(start)
    for i in range(size):
        orthogonalise(basis, factor, i, columns[start[i]], scratch)
        active[i], signs[i], targets[i] = start[i], start_signs[i], linear[start[i]]
        is_active[start[i]] = 1.0

    status, passed, kept_size, kept_penalty = STALLED, 0, 0, penalty
    zero = len(start[:0])  # for a literal 0, numba would compile each helper twice
    solved = zero  # the leading slots that the rotated vectors and the velocity already account for
    for steps in range(100 * room + 10 * m):
        forward(factor, signs, solved, size, rotated_signs)
        forward(factor, targets, solved, size, rotated_targets)
        if solved == 0:
            for i in range(n):
                velocity[i] = 0.0
        for i in range(solved, size):
            scratch[i] = -rotated_signs[i]
        subtract_rows(velocity, basis, scratch, solved, size)
        solved = size
        backward(factor, rotated_signs, size, rates)  # like `velocity`, per n units of λ

        if steps == 0:
            for i in range(size):
                scratch[i] = n * (rotated_targets[i] - penalty * rotated_signs[i])
                add_multiple(fitted, scratch[i], basis[i], n)
            backward(factor, scratch, size, weights)
            for j in range(m):
                correlations[j] = linear[j] - dot(columns[j], fitted, n) / n

        # The next event. Among simultaneous ones the least index goes first, which cannot cycle.
        step, leaving = first_to_vanish(weights, signs, rates, active, size, zeros)
        step /= n
        entering, entering_sign = -1, 0.0
        speed = np.sqrt(dot(velocity, velocity, n))
        n_idle = zero
        for j in range(m):
            idle[n_idle] = j
            n_idle += is_active[j] == 0.0
        products(columns, idle, n_idle, velocity, slopes)
        for j in idle[:n_idle]:
            if is_tied[j]:
                continue
            for sign in (1.0, -1.0):
                rate, slack = 1.0 - sign * slopes[j], penalty - sign * correlations[j]
                if slack <= _TIED * penalty:
                    slack = 0.0
                if rate > _FLAT * (1.0 + norms[j] * speed) and slack <= step * rate:
                    reach = slack / rate
                    if reach < step or (entering < 0 and leaving >= 0 and j < active[leaving]):
                        step, entering, entering_sign = reach, j, sign

        # On this segment σ² = a + bλ², so the fixed point λ = λ₀σ has a closed form.
        fixed_point = -np.inf
        if noise_multiple > 0.0:
            level = max(mean_square - n * dot(rotated_targets, rotated_targets, size), 0.0)
            gap = 1.0 / noise_multiple**2 - n * speed**2
            fixed_point = min(np.sqrt(level / gap), penalty) if gap > 0.0 else penalty
        end, before = penalty - step, passed
        if end < negligible:  # at λ = 0 every column ties, and rounding would make events of that
            end = 0.0
        while passed < len(stops) and stops[passed] >= max(end, fixed_point):
            passed += 1
        settled = noise_multiple > 0.0 and fixed_point >= end
        if settled or passed > before:
            kept_size, kept_penalty = size, fixed_point if settled else stops[passed - 1]
            for i in range(size):
                kept[i], kept_signs[i] = active[i], signs[i]
                scratch[i] = n * (rotated_targets[i] - kept_penalty * rotated_signs[i])
            backward(factor, scratch, size, kept_weights)
            if settled or passed == len(stops):
                status = FINISHED
                break
            if steps >= budget:
                status = PAUSED
                break

        penalty = end
        add_multiple(weights, n * step, rates, size)
        add_multiple(correlations, -step, slopes, m)

        entering_weight = 0.0
        if entering >= 0:
            leaving = -1
            distance = orthogonalise(basis, factor, size, columns[entering], scratch)
            if distance <= DEPENDENT * norms[entering] or size >= rank:
                bulk = exchange_rates(
                    factor, size, entering_sign, entering, norms, active, scratch, floors
                )
                if 1.0 + dot(scratch, signs, size) <= DEPENDENT * bulk:
                    is_tied[entering] = 1.0  # it rides along its bound, and never crosses
                    continue
                moved, leaving = first_to_vanish(weights, signs, scratch, active, size, floors)
                if leaving < 0:
                    status = UNBOUNDED
                    break
                add_multiple(weights, moved, scratch, size)
                entering_weight = entering_sign * moved

        if leaving >= 0:
            is_active[active[leaving]] = 0.0
            correlations[active[leaving]] = signs[leaving] * penalty
            downdate(basis, factor, size, leaving)
            size, solved = size - 1, zero
            close_gap(leaving, size, active, signs, targets, weights)
            for j in range(m):
                is_tied[j] = 0.0
            if entering >= 0:
                orthogonalise(basis, factor, size, columns[entering], scratch)
        if entering >= 0:
            active[size], signs[size] = entering, entering_sign
            targets[size], weights[size] = linear[entering], entering_weight
            is_active[entering] = 1.0
            size += 1

    return (
        status,
        passed,
        kept_penalty,
        kept[:kept_size],
        kept_signs[:kept_size],
        kept_weights[:kept_size],
    )


follow = compiled(
    _follow, "(f8[:, ::1], f8[::1], f8[::1], intp, intp[::1], f8[::1], f8, f8[::1], intp, f8, f8)"
)
