"""Finds numbers that probably stand for missing values."""

from collections.abc import Iterator

import numpy as np

from medformula.common.arrays import Floats, Mask
from medformula.notes import Note
from medformula.notes import doubts as say

_LONG = [
    *(10**digits - less for digits in range(3, 10) for less in (1, 2, 3)),
    *(int(digit * times) for digit in "78" for times in range(3, 8)),
    *(99.9, 99.99, 999.9, 999.99, 9999.9),
]
_POSITIVE = [77, 88, 97, 98, 99, *_LONG]
CODES = np.array(sorted([*_POSITIVE, *(-code for code in _POSITIVE), *range(-9, 0)]))
_KNOWN = frozenset(CODES.tolist())
_MOST_EXAMINED = 200


def _are_codes(values: Floats) -> Mask:
    return CODES.take(CODES.searchsorted(values), mode="clip") == values


def _code(values: Floats, value: float, one_of_many: bool) -> int:
    """The number of rows with `value`, the least or the greatest, if it looks like a code."""
    same = values == value
    rows, rest = int(same.sum()), values[~same & ~np.isnan(values)]
    if not len(rest) or 2 * rows > len(values) + (value < 0) * len(values) // 2:
        return 0
    if value in _KNOWN:  # codes come in families: −7, −8 and −9, or 998 and 999
        family = _are_codes(rest) & (rest * value > 0) & (np.abs(rest) >= 0.7 * abs(value))
        rest = rest[~family]
    if not len(rest) or (width := rest.max() - rest.min()) == 0:
        return 0
    gap, whole = np.abs(rest - value).min(), bool((rest == np.round(rest)).all())
    if value not in _KNOWN:
        is_nine = value == 9 and whole and gap >= 4 and width <= 4 and rows > 1
        is_heap = value != 0 and rows > 2 and gap > 3 * width and len(np.unique(rest)) > 4
        return rows * (not one_of_many and (is_nine or is_heap))
    if value < 0 <= rest.min():
        return rows * (value < -2 or (rows > 1 and (not whole or rest.max() > 2)))
    # Among thousands of columns of counts, some will end in a lone 99 or 999.
    is_long = abs(value) > 99
    surprising = (rows > 1) + (not whole) + is_long + (not one_of_many) >= 2
    return rows * (surprising and gap > width * (1 if rows > 1 else 3))


def _is_suspect(values: Floats, value: float, width: float) -> bool:
    """A quick first look: a known code, or a value with no other in its half of the range."""
    if value == 0 or value in _KNOWN:
        return value != 0
    same = np.count_nonzero(values == value)
    return bool(same > 1 and same == np.count_nonzero(np.abs(values - value) < width / 2))


def variable_codes(name: str, values: Floats) -> Iterator[Note]:
    low, high = float(values.min()), float(values.max())
    for value in (low, high):
        if _is_suspect(values, value, high - low) and (
            rows := _code(values, value, one_of_many=False)
        ):
            yield say.missing_value_code(name, float(value), rows, 0)


def mediator_codes(names: np.ndarray, values: Floats, extremes: Floats) -> Iterator[Note]:
    """`values` is mediators × rows, and `extremes` holds their least and greatest."""
    many = len(values) > 20
    ends = extremes.astype(np.float64).round(3).T
    if many:  # single precision moves a code a little
        suspects = np.argwhere(np.abs(ends - extremes.T) < 1e-7 * np.abs(ends))
        suspects = suspects[_are_codes(ends[tuple(suspects.T)])]
        # The longest codes first, since those are the likeliest.
        order = np.argsort(-np.abs(ends[tuple(suspects.T)]), kind="stable")
        suspects = suspects[order[:_MOST_EXAMINED]]
    else:
        suspects = np.argwhere(ends == ends.round(2))
    found = {}
    for at, side in suspects.tolist():
        column = values[at].astype(np.float64)
        column[column == extremes[side, at]] = value = float(ends[at, side])
        if _is_suspect(column, value, ends[at, 1] - ends[at, 0]) and (
            rows := _code(column, value, many)
        ):
            found[at] = value, rows
    if found:
        first = min(found)
        yield say.missing_value_code(names[first], *found[first], len(found) - 1)
