"""Puts named columns together as a frame."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.wording import as_label
from medformula.files.contents import Contents, NamedArrays
from medformula.notes import Note
from medformula.notes.files import numbered_repeats

# What a frame tells any model that uses it, in `attrs`. A model's pickle has these keys too.
NOTES, FAULTS, IDS = "medformula_notes", "medformula_faults", "medformula_ids"
KEY = "medformula_key"
"""The column of the data that holds the ids, if the user has named it."""
_MANY = 100


def name_for_row_names(taken: Collection[str]) -> str:
    name = "id" if "id" not in taken else "row_name"
    while name in taken:
        name += "_"
    return name


def as_text(values: Any) -> Any:
    """Stored values as a text file would spell them, so that 7.0 pairs with 7."""
    codes, distinct = _distinct(values)
    return np.array([as_label(cell).strip() or np.nan for cell in distinct], dtype=object)[codes]


def as_ids(values: Any) -> Any:
    """Text, empty for a gap. A program that holds the id 1001 as a float writes 1001.0."""
    codes, distinct = coded_ids(values)
    return distinct[codes]


def coded_ids(values: Any) -> tuple[Any, Any]:
    """Each row's place among the distinct ids, and those."""
    codes, distinct = _distinct(values)
    spelled = [as_label(as_label(cell).strip(), was_number=True) for cell in distinct]
    places, ids = pd.factorize(np.array(spelled, dtype=object))
    return places[codes], ids


def _distinct(values: Any) -> tuple[Any, list[Any]]:
    """A long table repeats its values, so each is spelled once."""
    cells = pd.Series(values, dtype=object if values.dtype == object else None, copy=False)
    try:
        codes, distinct = pd.factorize(cells)
    except TypeError:  # lists
        return np.arange(len(cells)), list(map(str, cells))
    return codes, distinct.tolist() + [None] * bool((codes < 0).any())


def first_places(codes: Any) -> Any:
    """Where each code first comes, for those of `pandas.factorize`."""
    highest = np.maximum.accumulate(codes)
    return np.searchsorted(highest, np.arange(highest[-1] + 1))


def has_fractions(values: Any) -> bool:
    return values.dtype.kind == "f" and bool((values > np.floor(values)).any())


def counts_rows(values: Any) -> bool:
    """Whether these are 0, 1, 2, … or 1, 2, 3, …, as numbers or as text."""
    start = as_ids(values[:1])
    if not len(start) or start[0] not in ("0", "1"):
        return False
    numbers = np.arange(len(values)) + int(start[0])
    if values.dtype.kind in "iuf":
        return bool(np.array_equal(values, numbers))
    return all(str(cell) == str(number) for cell, number in zip(values, numbers, strict=True))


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


def frame_contents(frame: pd.DataFrame) -> Contents:
    """A frame's columns in plain types. An index with a name is one of them."""
    columns = [(str(name), _plain(column)) for name, column in frame.items()]
    ids, name = as_text(frame.index), frame.index.name
    if name is None:
        return Contents(columns, ids)
    if name not in frame.columns:
        columns.insert(0, (str(name), ids))
    return Contents(columns, id_column=str(name))


def _plain(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = pd.Index(column.cat.categories.tolist())
        return pd.Categorical.from_codes(column.cat.codes, levels, column.cat.ordered)
    if column.dtype.kind in "fiub" and not column.hasnans:
        return column.to_numpy(getattr(column.dtype, "numpy_dtype", None))
    if column.dtype.kind in "mM":
        return column.array
    return column.to_numpy(float if column.dtype.kind in "fiu" else object, na_value=np.nan)


def noted(frame: pd.DataFrame, *notes: Note) -> pd.DataFrame:
    """Leave notes on a frame, for any model that uses it."""
    if notes:
        frame.attrs[NOTES] = [*frame.attrs.get(NOTES, ()), *map(tuple, notes)]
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


def described(frame: pd.DataFrame, contents: Contents, titles: list[str]) -> pd.DataFrame:
    """Give a frame its file's notes, and the labels and faults of the columns that had `titles`."""
    faults = {name: f"Cannot read {contents.file}: {why}" for name, why in contents.faults.items()}
    for key, known in (("labels", contents.labels), (FAULTS, faults)):
        pairs = zip(titles, frame.columns, strict=True) if known else ()
        if found := {name: known[title] for title, name in pairs if title in known}:
            frame.attrs[key] = found
    return noted(frame, *contents.notes)
