"""The compiled homotopy: minimise ‖Dv‖²/2n − b'v + λ‖v‖₁ as λ falls.

The solution is linear in λ between the points where a column enters or leaves. Importing this
module compiles it, or loads it from numba's cache.
"""

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.solvers.kernels import compiled
from medformula.solvers.updates import (
    add_multiple,
    backward,
    dot,
    downdate,
    first_to_vanish,
    orthogonalise,
    products,
)

PAUSED, FINISHED, UNBOUNDED, STALLED = range(4)

_DEPENDENT = 1e-9  # the relative distance from the active span below which a column lies in it
_FLAT = 1e-11  # the rate at which a correlation nears its bound, relative to rounding's reach
_TIED = 1e-13  # the relative slack below which a correlation is at its bound


def follow(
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
    room, size = min(m, n) + 1, len(start)
    positions, per_slot = np.zeros((3, m + 3), np.intp), np.zeros((10, room))
    positions[0, :size] = start
    per_slot[0, :size] = start_signs
    # At λ = 0 every column ties, and rounding would make events of that.
    negligible = _TIED * np.abs(linear).max()
    status, passed, penalty, size = kernel(
        columns,
        norms,
        linear,
        rank,
        size,
        penalty,
        stops,
        budget,
        noise_multiple,
        mean_square,
        negligible,
        np.empty((room, n)),
        np.empty((room, room)),
        positions,
        per_slot,
        np.zeros((4, m)),
        np.zeros((2, n)),
    )
    return status, passed, penalty, positions[1, :size], per_slot[1, :size], per_slot[2, :size]


def _follow(
    columns: Floats,
    norms: Floats,
    linear: Floats,
    rank: int,
    size: int,
    penalty: float,
    stops: Floats,
    budget: int,
    noise_multiple: float,
    mean_square: float,
    negligible: float,
    basis: Floats,
    factor: Floats,
    positions: Ints,
    per_slot: Floats,
    per_column: Floats,
    per_row: Floats,
) -> tuple[int, int, float, int]:
    """The last six arguments are its memory, because code that allocates is slow to compile."""
    m, n = columns.shape
    active, kept, idle = positions[0], positions[1], positions[2]
    signs, kept_signs, kept_weights = per_slot[0], per_slot[1], per_slot[2]
    weights, rates, scratch = per_slot[3], per_slot[4], per_slot[5]
    rotated_signs, rotated_targets = per_slot[6], per_slot[7]  # R' times these: the signs, and b
    floors, zeros = per_slot[8], per_slot[9]
    correlations, slopes = per_column[0], per_column[1]
    is_active, is_tied = per_column[2], per_column[3]
    fitted, velocity = per_row[0], per_row[1]

    for i in range(size):
        orthogonalise(basis, factor, i, columns[active[i]])
        is_active[active[i]] = 1.0

    status, passed, kept_size, kept_penalty = STALLED, 0, 0, penalty
    solved = 0  # the leading slots that the rotated vectors and the velocity already account for
    for steps in range(100 * len(basis) + 10 * m):
        if solved == 0:
            for i in range(n):
                velocity[i] = 0.0
        for i in range(solved, size):
            row = factor[i]
            rotated_signs[i] = (signs[i] - dot(row, rotated_signs, i)) / row[i]
            rotated_targets[i] = (linear[active[i]] - dot(row, rotated_targets, i)) / row[i]
            add_multiple(velocity, rotated_signs[i], basis[i], n)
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
        n_idle = np.intp(0)  # for a literal, numba would compile `products` twice
        for j in range(m):
            idle[n_idle] = j
            n_idle += is_active[j] == 0.0
        products(columns, idle, n_idle, velocity, slopes)
        for k in range(n_idle):
            j = idle[k]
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
        if end < negligible:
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
            distance = orthogonalise(basis, factor, size, columns[entering])
            if distance <= _DEPENDENT * norms[entering] or size >= rank:
                # The column is D_A α, so weight can pass to it with no change in Dv.
                backward(factor, factor[size], size, scratch)
                bulk = 1.0  # 1 + ‖α‖₁
                for i in range(size):
                    bulk += abs(scratch[i])
                    scratch[i] *= -entering_sign
                    floors[i] = 100 * _DEPENDENT * norms[entering] / norms[active[i]]
                if 1.0 + dot(scratch, signs, size) <= _DEPENDENT * bulk:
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
            size -= 1
            solved = 0
            for i in range(leaving, size):
                active[i], signs[i], weights[i] = active[i + 1], signs[i + 1], weights[i + 1]
            for j in range(m):
                is_tied[j] = 0.0
            if entering >= 0:
                orthogonalise(basis, factor, size, columns[entering])
        if entering >= 0:
            active[size], signs[size], weights[size] = entering, entering_sign, entering_weight
            is_active[entering] = 1.0
            size += 1

    return status, passed, kept_penalty, kept_size


kernel = compiled(
    _follow,
    "(f8[:, ::1], f8[::1], f8[::1], intp, intp, f8, f8[::1], intp, f8, f8, f8,"
    " f8[:, ::1], f8[:, ::1], intp[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1])",
    _nrt=False,
)
