"""The names under which columns and outside variables appear in the code that engines run."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from medformula.compiler.expressions.block_functions import FUNCTIONS

LABELS = "_mf_labels"
"""The function that wraps the first argument of C()."""
CHECKED = "_mf_checked"
"""The function that wraps every factor."""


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
    return {"np": np, **functions, **{outside(name): value for name, value in scope.items()}}


def _on_floats(name: str) -> Any:
    return lambda values: FUNCTIONS[name](np.asarray(values, dtype=np.float64).T).T
