"""The model language: statements, terms and selectors. It knows nothing of data."""

from medformula.language.selectors import (
    Selector,
    all_of,
    between,
    contains,
    ends_with,
    matches,
    starts_with,
)

__all__ = ["Selector", "all_of", "between", "contains", "ends_with", "matches", "starts_with"]
