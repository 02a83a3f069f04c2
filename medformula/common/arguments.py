"""Checks of the arguments that users give."""

import math
from numbers import Integral, Real

from medformula.errors import MedformulaError


def is_number(value: object) -> bool:
    """Whether a value is a finite number, and not a truth value."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def check_choice(name: str, value: object, choices: tuple[object, ...], other: str = "") -> None:
    """Refuse an argument that is none of its choices. `other` names what else it may be."""
    if not (isinstance(value, str | bool | None) and value in choices):
        *first, last = *map(repr, choices), *([other] if other else [])
        raise MedformulaError(f"{name} must be {', '.join(first)} or {last}, not {value!r}.")


def check_alpha(alpha: float) -> None:
    """Refuse a significance level that is not strictly between 0 and 1."""
    if not is_number(alpha) or not 0 < alpha < 1:
        raise MedformulaError(
            f"alpha must lie between 0 and 1 (0.05 gives 95% intervals), not {alpha!r}."
        )


def check_count(name: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number from `least` up."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise MedformulaError(f"{name} must be a whole number, {least} or more, not {value!r}.")
