"""Numbers, written for people."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

BLANK = "–"
_DIGITS = 4
_LEVELS = (0.05, 0.01)


def format_numbers(values: Iterable[float], digits: int = _DIGITS) -> list[str]:
    """Write numbers that share a scale, with the same decimals for all.

    The largest gets `digits` significant ones, and up to two more if the smallest would otherwise
    have fewer than two. A value too small even for that is written in scientific notation, as
    all are on a tiny or huge scale. NaN is an en dash.
    """
    numbers = [float(value) + 0.0 for value in values]  # adding zero turns -0.0 into 0.0
    exponents = [_exponent(number) for number in numbers if number and math.isfinite(number)]
    largest = max(exponents, default=0)
    if not -3 <= largest < 7:
        return [_special(number) or (f"{number:.3e}" if number else "0") for number in numbers]

    usual = max(digits - 1 - largest, 0)
    # A value that goes into scientific notation anyway must not lengthen the others.
    decimals = max([usual, *(min(1 - e, usual + 2) for e in exponents if -e <= usual + 2)])

    def write(number: float) -> str:
        vanishes = number != 0 and _exponent(number) < -decimals
        return f"{number:.1e}" if vanishes else f"{number:.{decimals}f}"

    return [_special(number) or write(number) for number in numbers]


def format_number(value: float) -> str:
    """Write one number to four significant digits."""
    return format_numbers([value])[0]


def format_ratio(logs: Iterable[float]) -> list[str]:
    """Write a ratio and its interval from their logs, with decimals enough to tell them from 1."""
    logs = [float(each) for each in logs]
    reach = max((abs(each) for each in logs if math.isfinite(each)), default=0.0)
    decimals = min(max(3, 1 - _exponent(reach)), 12) if reach else 3

    def write(log: float) -> str:
        ratio = math.inf if log > 709 else math.exp(log)
        if not 0.002 <= ratio < 1e5:
            return _special(ratio) or f"{ratio:.1e}"
        return f"{ratio:.{decimals if ratio < 10 else 1}f}"

    return [write(log) for log in logs]


def format_pvalue(p: float) -> str:
    """Write a p-value to two significant digits, or as many as show its side of 0.05 and 0.01."""
    p = float(p)
    if math.isnan(p):
        return BLANK
    if p < 1e-300:
        return "<1e-300"
    for digits in range(2, 18):
        text = f"{p:#.{digits}g}"
        if p in _LEVELS or float(text) not in _LEVELS:
            break
    return text


def format_share(x: float) -> str:
    """Write a proportion as a percentage, which is 0% or 100% only if it is exactly that."""
    if not math.isfinite(x):
        return _special(x)
    percent = 100 * x
    if x == 0:
        return "0%"
    if abs(percent) < 0.1:
        return "<0.1%" if x > 0 else f"{percent:.1g}%"
    if 99.9 < percent < 100:
        return ">99.9%"
    if 100 < percent < 100.1:
        return ">100%"
    precise = abs(percent) < 9.95 or (round(percent) == 100 and x != 1)
    return f"{percent:.1f}%" if precise else f"{percent:,.0f}%"


def _exponent(number: float) -> int:
    """The power of ten after rounding, so that 9.9999 counts as 10."""
    return int(f"{number:.{_DIGITS - 1}e}".partition("e")[2])


def _special(number: float) -> str:
    if math.isnan(number):
        return BLANK
    return str(number) if math.isinf(number) else ""


def level(alpha: float) -> str:
    """The level of a 1 − α interval: 95%."""
    return f"{100 * (1 - alpha):g}%"


def p_equals(p_value: float, write: Callable[[float], str] = format_pvalue) -> str:
    text = write(p_value)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def span(values: Iterable[int]) -> str:
    """'7', or '7 to 1,200'."""
    low, high = min(values), max(values)
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"
