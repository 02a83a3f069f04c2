"""Compiled sums over the subjects, for many sets of weights at once."""

from math import prod

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.solvers.passes import for_each_precision

_TILE = 1024  # subjects, so that their columns stay in the processor's cache


def group_sums(weights: Floats, groups: Ints, count: int, columns: Floats | None = None) -> Floats:
    """Each row of `weights` summed within `count` groups; or, times each of the n × k `columns`."""
    rows = np.ascontiguousarray(weights).reshape(prod(weights.shape[:-1]), len(groups))
    if columns is None:
        sums = np.zeros((len(rows), count))
        _add_weights(rows, groups.view(np.uintp), sums)
    else:
        sums = np.zeros((len(rows), count, columns.shape[1]))
        _add_columns(rows, groups.view(np.uintp), columns, sums)
    return sums.reshape(*weights.shape[:-1], *sums.shape[1:])


def accumulate(sums: Floats, is_first: Floats) -> Floats:
    """Running sums along the second axis, in place. They start again where `is_first` is 1."""
    _add_previous(is_first[None], sums.reshape(*sums.shape[:2], -1))
    return sums


def cross_products(weights: Floats, rows: Floats) -> Floats:
    """H'WH for each row of `weights`, from the k × n `rows` of H', which are in float32.

    That is twice as quick. The tiles are added up in float64, so about eight digits are right.
    """
    lower = np.zeros((len(weights), len(rows), len(rows)))
    _add_products(weights, rows, np.empty((2, _TILE), np.float32), lower)
    return np.tril(lower) + np.tril(lower, -1).mT


@for_each_precision("uintp[::1], f8[:, ::1]")
def _add_weights(weights: Floats, groups: Ints, sums: Floats) -> None:
    for j in range(len(weights)):
        for i in range(len(groups)):
            sums[j, groups[i]] += weights[j, i]


@for_each_precision("uintp[::1], f8[:, ::1], f8[:, :, ::1]")
def _add_columns(weights: Floats, groups: Ints, columns: Floats, sums: Floats) -> None:
    for j in range(len(weights)):
        for i in range(len(groups)):
            weight, group = weights[j, i], groups[i]
            for k in range(columns.shape[1]):
                sums[j, group, k] += weight * columns[i, k]


@for_each_precision("f8[:, :, ::1]")
def _add_previous(is_first: Floats, sums: Floats) -> None:
    for j in range(len(sums)):
        for i in range(is_first.shape[1]):
            for k in range(0 if is_first[0, i] else sums.shape[2]):
                sums[j, i, k] += sums[j, i - 1, k]


@for_each_precision("f4[:, ::1], f4[:, ::1], f8[:, :, ::1]")
def _add_products(weights: Floats, rows: Floats, spare: Floats, sums: Floats) -> None:
    """Four products at a time, so some above the diagonal are wrong."""
    last, own, weighted = len(rows) - 1, spare[0], spare[1]
    for start in range(0, rows.shape[1], _TILE):
        end = min(start + _TILE, rows.shape[1])
        for j in range(len(weights)):
            given = weights[j, start:end]
            for i in range(len(given)):
                own[i] = given[i]
            for a in range(len(rows)):
                row = rows[a, start:end]
                for i in range(len(row)):
                    weighted[i] = own[i] * row[i]
                for b in range(0, a + 1, 4):
                    first = rows[b, start:end]
                    second = rows[min(b + 1, last), start:end]
                    third = rows[min(b + 2, last), start:end]
                    fourth = rows[min(b + 3, last), start:end]
                    of_first = of_second = of_third = of_fourth = np.float32(0)
                    for i in range(len(row)):
                        of_first += weighted[i] * first[i]
                        of_second += weighted[i] * second[i]
                        of_third += weighted[i] * third[i]
                        of_fourth += weighted[i] * fourth[i]
                    for c, total in enumerate((of_first, of_second, of_third, of_fourth)):
                        if b + c <= a:
                            sums[j, a, b + c] += total
