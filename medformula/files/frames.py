"""Puts named columns together as a frame."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.wording import as_label
from medformula.notes import Note
from medformula.notes.files import numbered_repeats

NamedArrays = list[tuple[str, Any]]

NOTES = "medformula_notes"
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


def frame_columns(frame: pd.DataFrame) -> NamedArrays:
    """A frame's columns in plain types, after its index unless that only counts the rows."""
    columns = [(str(name), _plain(column)) for name, column in frame.items()]
    ids, titles = as_text(frame.index).tolist(), [name for name, _ in columns]
    if any(ids == list(map(str, range(first, first + len(ids)))) for first in (0, 1)):
        return columns
    name = frame.index.name
    if name in titles:
        return columns
    return [(str(name or name_for_row_names(titles)), np.array(ids, dtype=object)), *columns]


def _plain(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = pd.Index(column.cat.categories.tolist())
        return pd.Categorical.from_codes(column.cat.codes, levels, column.cat.ordered)
    if column.dtype.kind in "fiub" and not column.hasnans:
        return column.to_numpy(getattr(column.dtype, "numpy_dtype", None))
    if column.dtype.kind in "mM":
        return column.array
    return column.to_numpy(float if column.dtype.kind in "fiu" else object, na_value=np.nan)


def noted(frame: pd.DataFrame, note: Note) -> pd.DataFrame:
    """Leave a note on a frame, for any model that uses it."""
    frame.attrs[NOTES] = [*frame.attrs.get(NOTES, ()), tuple(note)]
    return frame


def with_numbered_repeats(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Name a frame's columns, with _2, _3, … after a name that has come before."""
    taken, counts, changed = set(names), dict.fromkeys([""], 0), []
    for at, name in enumerate(names := list(names)):
        if name in counts:
            while names[at] in taken:
                counts[name] += 1
                names[at] = f"{name or 'unnamed'}_{counts[name]}"
            taken.add(names[at])
            changed.append(names[at])
        counts.setdefault(name, 1)
    frame.columns = pd.Index(names, dtype=object)
    return noted(frame, numbered_repeats(len(changed), tuple(changed[:5]))) if changed else frame
