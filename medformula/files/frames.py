"""Puts named columns together as a frame."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.wording import as_label

NamedArrays = list[tuple[str, Any]]

_MANY = 100


def name_for_row_names(taken: Collection[str]) -> str:
    name = "id" if "id" not in taken else "row_name"
    while name in taken:
        name += "_"
    return name


def as_text(values: Any) -> Any:
    """Stored values as a text file would spell them, so that 7.0 pairs with 7."""
    cells = pd.Series(values).astype(object)
    return np.array([as_label(cell).strip() or np.nan for cell in cells], dtype=object)


def to_frame(columns: NamedArrays) -> pd.DataFrame:
    """A frame with one block for each plain type, whose names may repeat."""
    arrays = dict(enumerate(values for _, values in columns))
    texts = [at for at, values in arrays.items() if values.dtype == object]
    if len(texts) > _MANY:
        # pandas 3 would give each its own block of type str, which slows every later step.
        arrays |= {at: pd.Series(arrays[at], dtype=object) for at in texts}
    frame = pd.DataFrame(arrays, copy=True)
    frame.columns = pd.Index([name for name, _ in columns])
    return frame
