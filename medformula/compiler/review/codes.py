"""Finds numbers that probably stand for missing values."""

from collections.abc import Iterator

import numpy as np

from medformula.common.arrays import Floats, Mask
from medformula.mediators import MediatorSource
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
FEW_MEDIATORS = 20


def _are_codes(values: Floats) -> Mask:
    return CODES.take(CODES.searchsorted(values), mode="clip") == values


def _family(values: Floats, value: float) -> Mask:
    """Codes come together: 7 and 9, −1 and −3, or 998 and 999."""
    if value == 9:
        return np.isin(values, (7, 8, 9))
    if value not in _KNOWN:
        return np.asarray(values == value)
    if value < 0 and _are_negative_codes(values):
        return values < 0
    return _are_codes(values) & (values * value > 0) & (np.abs(values) >= 0.7 * abs(value))


def _are_negative_codes(values: Floats) -> bool:
    """Whether the values below zero are a few heaps, and not the lower end of a scale."""
    negative, sizes = np.unique(values[values < 0], return_counts=True)
    rest = values[values >= 0]
    if not len(rest) or len(negative) > 4 or sizes[0] < 3 or not _are_codes(negative).all():
        return False
    is_unbroken = len(negative) == -negative[0] and rest.min() == 0 and not (rest % 1).any()
    return not is_unbroken and rest.max() != -negative[0]


def _codes_at(values: Floats, value: float, one_of_many: bool) -> list[float]:
    """`value`, the least or the greatest, and its family, if they look like codes."""
    family, rows = _family(values, value), int((values == value).sum())
    rest = values[~family]
    if not len(rest) or 2 * rows > len(values) + (value < 0) * len(values) // 2:
        return []
    if (width := rest.max() - rest.min()) == 0:
        return []
    gap, whole = np.abs(rest - value).min(), bool((rest == np.round(rest)).all())
    if value not in _KNOWN:
        is_nine = value == 9 and whole and gap >= 4 and width <= 4 and rows > 1
        is_heap = value != 0 and rows > 2 and gap > 3 * width and len(np.unique(rest)) > 4
        is_code = not one_of_many and (is_nine or is_heap)
    elif value < 0 <= rest.min():
        is_code = value < -2 or (rows > 1 and (not whole or rest.max() > 2))
    else:
        # Among thousands of columns of counts, some will end in a lone 99 or 999.
        surprising = (rows > 1) + (not whole) + (abs(value) > 99) + (not one_of_many) >= 2
        is_code = surprising and gap > width * (1 if rows > 1 else 3)
    return np.unique(values[family]).tolist() if is_code else []


def _is_suspect(values: Floats, value: float, width: float) -> bool:
    """A quick first look: a known code, or a value with no other in its half of the range."""
    if value in (0, 9) or value in _KNOWN:
        return value != 0
    same = np.count_nonzero(values == value)
    return bool(same > 1 and same == np.count_nonzero(np.abs(values - value) < width / 2))


def _codes(values: Floats, one_of_many: bool = False) -> list[float]:
    """One may hide another, as 999 hides 99."""
    values = values[~np.isnan(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0, 0)
    for value in (high, low):
        if _is_suspect(values, value, high - low) and (
            found := _codes_at(values, value, one_of_many)
        ):
            others = _codes(values[~np.isin(values, found)], one_of_many)
            return sorted([*found, *(each for each in others if each in _KNOWN or each < 10)])
    return []


def _note(name: str, used: Floats, codes: list[float], others: int) -> Note:
    first, *more = (code for code in codes if code in used)
    return say.missing_value_code(name, first, int(np.isin(used, codes).sum()), others, tuple(more))


def variable_codes(name: str, used: Floats, whole: Floats) -> Iterator[Note]:
    """The `whole` column says what is a code, and the rows `used` whether that matters."""
    if np.isin(used, codes := _codes(whole[np.isfinite(whole)])).any():
        yield _note(name, used, codes, 0)


def mediator_codes(
    names: np.ndarray, values: MediatorSource, extremes: Floats, whole: MediatorSource
) -> Iterator[Note]:
    """`whole` may have more rows than the `values` that are used, and `extremes` holds its ends."""
    many = len(names) > FEW_MEDIATORS
    ends = extremes.astype(np.float64).round(3).T
    if many:
        suspects = np.argwhere(np.abs(ends - extremes.T) < 1e-7 * np.abs(ends))
        suspects = suspects[_are_codes(ends[tuple(suspects.T)])]
        # The longest codes first, since those are the likeliest.
        order = np.argsort(-np.abs(ends[tuple(suspects.T)]), kind="stable")
        suspects = suspects[order[:_MOST_EXAMINED]]
    else:
        suspects = np.argwhere(ends == ends.round(2))
    positions = np.unique(suspects[:, 0])
    found = [_codes(_restored(each), many) for each in whole.take(positions)]
    examined = zip(names[positions], map(_restored, values.take(positions)), found, strict=True)
    if coded := [
        (name, used, codes) for name, used, codes in examined if np.isin(used, codes).any()
    ]:
        yield _note(*coded[0], len(coded) - 1)


def _restored(values: Floats) -> Floats:
    """Single precision moves a code such as 99.9 a little."""
    values = values.astype(np.float64)
    rounded = values.round(3)
    return np.where(np.abs(values - rounded) < 1e-7 * np.abs(rounded), rounded, values)
