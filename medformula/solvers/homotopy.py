"""The compiled homotopy: minimise ‖Dv‖²/2n − b'v + λ‖v‖₁ as λ falls.

The solution is linear in λ between the points where a column enters or leaves. The active columns
are kept as D_A = Q'R, so R is the Cholesky factor of their Gram matrix; holding Q too lets a
column's distance from their span be measured to full precision, not to its square root.

Importing this module compiles it, or loads it from numba's cache. That cache watches one file for
changes, so every kernel stays in this one.
"""

import numpy as np
from numba import njit

from medformula.common.arrays import Floats, Ints
from medformula.solvers.kernels import compiled

PAUSED, FINISHED, UNBOUNDED, STALLED = range(4)

_DEPENDENT = 1e-9  # a column's relative distance from the active span
_FLAT = 1e-11  # the rate at which a correlation nears its bound, relative to rounding's reach
_TIED = 1e-13  # the relative slack below which a correlation is at its bound

_inner = njit(nogil=True, error_model="numpy")
_vectorised = njit(nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})


@_vectorised
def _dot(left: Floats, right: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += left[i] * right[i]
    return total


@_vectorised
def _add_multiple(target: Floats, factor: float, source: Floats, size: int) -> None:
    for i in range(size):
        target[i] += factor * source[i]


# The next two take four rows at a time, which halves the loads and hides each sum's latency.
@_vectorised
def _products(matrix: Floats, rows: Ints, count: int, vector: Floats, out: Floats) -> None:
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
def _subtract_rows(target: Floats, matrix: Floats, factors: Floats, start: int, stop: int) -> None:
    """Subtract a combination of a run of rows."""
    whole = stop - (stop - start) % 4
    for k in range(start, whole, 4):
        a, b, c, d = matrix[k], matrix[k + 1], matrix[k + 2], matrix[k + 3]
        of_a, of_b, of_c, of_d = factors[k], factors[k + 1], factors[k + 2], factors[k + 3]
        for i in range(len(target)):
            target[i] -= of_a * a[i] + of_b * b[i] + of_c * c[i] + of_d * d[i]
    for k in range(whole, stop):
        _add_multiple(target, -factors[k], matrix[k], len(target))


@_vectorised
def _forward(factor: Floats, right: Floats, start: int, size: int, out: Floats) -> None:
    """Solve R'x = right from entry `start` on. Row i of `factor` is column i of R."""
    for i in range(start, size):
        total = 0.0
        for j in range(i):
            total += factor[i, j] * out[j]
        out[i] = (right[i] - total) / factor[i, i]


@_vectorised
def _backward(factor: Floats, right: Floats, size: int, out: Floats) -> None:
    """Solve Rx = right."""
    for i in range(size):
        out[i] = right[i]
    for i in range(size - 1, -1, -1):
        out[i] = solution = out[i] / factor[i, i]
        for j in range(i):
            out[j] -= solution * factor[i, j]


@_inner
def _orthogonalise(
    basis: Floats, factor: Floats, size: int, column: Floats, slots: Ints, overlaps: Floats
) -> float:
    """Write a column into slot `size` of Q and R, and give its distance from the others' span."""
    n = len(column)
    rest, coordinates = basis[size], factor[size]
    for i in range(n):
        rest[i] = column[i]
    for i in range(size):
        coordinates[i] = 0.0
    length = np.sqrt(_dot(rest, rest, n))
    for _ in range(3):
        before = length
        _products(basis, slots, size, rest, overlaps)
        _subtract_rows(rest, basis, overlaps, 0, size)
        _add_multiple(coordinates, 1.0, overlaps, size)
        length = np.sqrt(_dot(rest, rest, n))
        if length >= 0.3 * before:  # little cancelled, so `rest` is orthogonal to precision
            break
    coordinates[size] = length
    if length > 0.0:
        for i in range(n):
            rest[i] /= length
    return length


@_inner
def _downdate(basis: Floats, factor: Floats, size: int, slot: int) -> None:
    """Take a column out of Q and R, with Givens rotations."""
    for i in range(slot, size - 1):
        for j in range(i + 2):
            factor[i, j] = factor[i + 1, j]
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
def _first_to_vanish(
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


def _follow(
    columns: Floats,
    norms: Floats,
    linear: Floats,
    penalty: float,
    start: Ints,
    start_signs: Floats,
    stops: Floats,
    budget: int,
    noise_multiple: float,
    mean_square: float,
    rank: int,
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
    slots, idle = np.arange(room), np.empty(m, np.intp)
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
        _orthogonalise(basis, factor, i, columns[start[i]], slots, scratch)
        active[i], signs[i], targets[i] = start[i], start_signs[i], linear[start[i]]
        is_active[start[i]] = 1.0

    status, passed, kept_size, kept_penalty = STALLED, 0, 0, penalty
    solved = 0  # the leading slots that the rotated vectors and the velocity already account for
    for steps in range(100 * room + 10 * m):
        _forward(factor, signs, solved, size, rotated_signs)
        _forward(factor, targets, solved, size, rotated_targets)
        if solved == 0:
            for i in range(n):
                velocity[i] = 0.0
        for i in range(solved, size):
            scratch[i] = -rotated_signs[i]
        _subtract_rows(velocity, basis, scratch, solved, size)
        solved = size
        _backward(factor, rotated_signs, size, rates)  # like `velocity`, per n units of λ

        if steps == 0:
            for i in range(size):
                scratch[i] = n * (rotated_targets[i] - penalty * rotated_signs[i])
                _add_multiple(fitted, scratch[i], basis[i], n)
            _backward(factor, scratch, size, weights)
            for j in range(m):
                correlations[j] = linear[j] - _dot(columns[j], fitted, n) / n

        # The next event. Among simultaneous ones the least index goes first, which cannot cycle.
        step, leaving = _first_to_vanish(weights, signs, rates, active, size, zeros)
        step /= n
        entering, entering_sign = -1, 0.0
        speed = np.sqrt(_dot(velocity, velocity, n))
        n_idle = 0
        for j in range(m):
            idle[n_idle] = j
            n_idle += is_active[j] == 0.0
        _products(columns, idle, n_idle, velocity, slopes)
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
            level = max(mean_square - n * _dot(rotated_targets, rotated_targets, size), 0.0)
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
            _backward(factor, scratch, size, kept_weights)
            if settled or passed == len(stops):
                status = FINISHED
                break
            if steps >= budget:
                status = PAUSED
                break

        penalty = end
        _add_multiple(weights, n * step, rates, size)
        _add_multiple(correlations, -step, slopes, m)

        entering_weight = 0.0
        if entering >= 0:
            leaving = -1
            distance = _orthogonalise(basis, factor, size, columns[entering], slots, scratch)
            if distance <= _DEPENDENT * norms[entering] or size >= rank:
                # The column is D_A α, so weight can pass to it with no change in Dv.
                _backward(factor, factor[size], size, scratch)
                bulk = 1.0
                for i in range(size):
                    bulk += abs(scratch[i])
                    scratch[i] *= -entering_sign
                    floors[i] = 100 * _DEPENDENT * norms[entering] / norms[active[i]]
                if 1.0 + _dot(scratch, signs, size) <= _DEPENDENT * bulk:
                    is_tied[entering] = 1.0  # it rides along its bound, and never crosses
                    continue
                moved, leaving = _first_to_vanish(weights, signs, scratch, active, size, floors)
                if leaving < 0:
                    status = UNBOUNDED
                    break
                _add_multiple(weights, moved, scratch, size)
                entering_weight = entering_sign * moved

        if leaving >= 0:
            is_active[active[leaving]] = 0.0
            correlations[active[leaving]] = signs[leaving] * penalty
            _downdate(basis, factor, size, leaving)
            size, solved = size - 1, 0
            for i in range(leaving, size):
                active[i], signs[i] = active[i + 1], signs[i + 1]
                targets[i], weights[i] = targets[i + 1], weights[i + 1]
            for j in range(m):
                is_tied[j] = 0.0
            if entering >= 0:
                _orthogonalise(basis, factor, size, columns[entering], slots, scratch)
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
    _follow, "(f8[:, ::1], f8[::1], f8[::1], f8, intp[::1], f8[::1], f8[::1], intp, f8, f8, intp)"
)
