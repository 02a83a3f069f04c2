"""The names under which columns and outside variables appear in the code that engines run."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from medformula.mediators.functions import FUNCTIONS

LABELS = "_mf_labels"
"""The function that wraps the first argument of C()."""
CHECKED = "_mf_checked"
"""The function that wraps every factor."""
SUM = "_mf_sum"
"""The function that stands for + and - between columns."""


def value_of(id: int) -> str:
    """A column for arithmetic: its integers are floats, which cannot overflow."""
    return f"_mf_value_{id}_"


def labels_of(id: int) -> str:
    """A column as it is, so that C(litter) has a level 2 and not 2.0."""
    return f"_mf_labels_{id}_"


def outside(name: str) -> str:
    return f"_mf_outside_{name}"


def namespace(scope: Mapping[str, Any], taken: frozenset[str] = frozenset()) -> dict[str, Any]:
    """What code may use beside the columns and the names `taken` by an engine."""
    functions = {name: _on_floats(name) for name in FUNCTIONS if name not in taken}
    own = {outside(name): value for name, value in scope.items()}
    return {"np": np, SUM: _sum, **functions, **own}


def _sum(signs: str, *parts: Any) -> Any:
    total, *rest = (1.0 * each if _is_truth(each) else each for each in parts)
    for sign, part in zip(signs, rest, strict=True):
        total = total + part if sign == "+" else total - part
    return total


def _is_truth(values: Any) -> bool:
    return getattr(getattr(values, "dtype", None), "kind", None) == "b"


def _on_floats(name: str) -> Any:
    return lambda values: FUNCTIONS[name](np.asarray(values, dtype=np.float64).T).T
