"""R's frames and matrices, with the meaning that their classes give each column."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from medformula.files.contents import Contents
from medformula.files.formats.labelled import with_labels
from medformula.files.formats.r_stream import RObject
from medformula.files.frames import as_text
from medformula.files.source import check_matrix

_NA_OF_64_BITS = -(2**63)


class _Column(NamedTuple):
    name: str
    values: Any
    """None if its class is not known."""
    source: RObject


def is_frame(r: RObject) -> bool:
    """Bioconductor's DataFrame is one too."""
    return "data.frame" in r.get("class") or {"listData", "nrows"} <= r.attributes.keys()


def is_matrix(r: RObject) -> bool:
    is_plain = len(r.get("dim")) == 2 and isinstance(r.value, np.ndarray)
    return is_plain or r.get("class") in (["dgCMatrix"], ["dgeMatrix"])


def table_contents(r: RObject, path: Path, texts: Collection[str]) -> Contents:
    """A frame or a matrix. haven and Hmisc give a column a `label`, and `labels` for its codes."""
    rows = _row_names(r)
    columns, faults = list(_columns("", r)), {}
    for at, column in enumerate(columns):
        if column.values is None or len(column.values) != len(rows):
            kind = (column.source.get("class") or ["list"])[0]
            columns[at] = column._replace(values=np.full(len(rows), f"<{kind}>", dtype=object))
            faults[column.name] = (
                f"its column {column.name!r} is of R's class {kind}. In R, make it numbers, text "
                "or a factor, and save it again."
            )
    coded = [(name, values) for name, values, _ in columns]
    codes = [
        dict(zip(source.get("labels"), source["labels"].get("names"), strict=False))
        for _, _, source in columns
    ]
    uses = Counter(name for name, _ in coded)
    labels = {
        name: label.strip()
        for name, _, source in columns
        for label in source.get("label")[:1]
        if isinstance(label, str) and label.strip() and uses[name] == 1
    }
    return Contents(with_labels(coded, codes, path, texts), rows, labels, faults)


def matrix_values(r: RObject) -> Any:
    """Rows × columns, and dense."""
    if r.value is not None:
        values = _vector(r)
        if isinstance(values, pd.arrays.IntegerArray):
            values = values.to_numpy(float, na_value=np.nan)
        return np.asarray(values).reshape(r.get("dim"), order="F")
    shape, cells = r.get("Dim"), _vector(r["x"])
    if "p" not in r.attributes:
        return cells.reshape(shape, order="F")
    from scipy.sparse import csc_array

    check_matrix(shape[0], shape[1])
    return csc_array((cells, r["i"].value, r["p"].value), shape).toarray()


def dimension_names(r: RObject, side: int) -> Any:
    """A matrix's, as text; None if it has none."""
    both = r["dimnames"].members or r["Dimnames"].members
    names = both[side][1].value if both else None
    return as_text(names) if isinstance(names, np.ndarray) and len(names) else None


def _row_names(r: RObject) -> Any:
    """1, 2, 3, … where there are none."""
    if is_matrix(r):
        names, length = dimension_names(r, 0), (r.get("dim") or r.get("Dim"))[0]
    elif "nrows" in r.attributes:
        names, length = r["rownames"].value, r.get("nrows")[0]
    else:
        names, length = r["row.names"].value, 0
        if names is not None and len(names) == 2 and pd.isna(names[0]):  # R's short form
            length = abs(int(names[1]))
            names = None
    return as_text(names if isinstance(names, np.ndarray) else np.arange(1, length + 1))


def _columns(name: str, r: RObject) -> Iterator[_Column]:
    """A matrix or a frame inside a frame is spread out, and named as `write.csv` would name it."""
    if is_frame(r):
        for title, member in (r["listData"] if r.value is None else r).members:
            yield from _columns(f"{name}.{title}" if name else title, member)
    elif is_matrix(r):
        values, titles = matrix_values(r), dimension_names(r, 1)
        width = values.shape[1]
        if name and width == 1:
            yield _Column(name, _widened(values[:, 0]), RObject())
            return
        if titles is None:
            titles = [f"{'' if name else 'V'}{at + 1}" for at in range(width)]
        for title, cells in zip(titles, values.T, strict=True):
            title = title if isinstance(title, str) else ""
            yield _Column(f"{name}.{title}" if name else title, _widened(cells), RObject())
    else:
        yield _Column(name, _widened(_vector(r)), r)


def _widened(values: Any) -> Any:
    """Arithmetic on 32 bits would overflow in silence."""
    return values.astype(np.int64) if values is not None and values.dtype == np.int32 else values


def _vector(r: RObject) -> Any:
    values, classes = r.value, r.get("class")
    if "Rle" in classes:
        runs = _vector(r["values"])
        return runs.repeat(r["lengths"].value)
    if "POSIXlt" in classes:
        return _from_parts({name: _vector(part) for name, part in r.members})
    if not isinstance(values, np.ndarray):
        return None
    if "integer64" in classes:
        gaps = values.view(np.int64) == _NA_OF_64_BITS
        numbers = values.view(np.int64)
        return pd.arrays.IntegerArray(numbers, gaps) if gaps.any() else numbers
    if values.dtype.kind == "f":
        values[np.isnan(values)] = np.nan  # arithmetic on R's own NA raises a warning
    if "factor" in classes:
        # addNA() makes the gaps a level, which R's models keep.
        names = [name if isinstance(name, str) else "(NA)" for name in r.get("levels")]
        places, levels = pd.factorize(pd.Index(names, dtype=object))
        codes = np.append(-1, places)[np.nan_to_num(values).astype(int)]
        return pd.Categorical.from_codes(codes, pd.Index(levels.tolist()), "ordered" in classes)
    if "Date" in classes or "POSIXct" in classes:
        return _times(values * (86_400.0 if "Date" in classes else 1.0), r.get("tzone"))
    if r.get("na_values") or r.get("na_range"):
        declared = pd.Series(values).isin(r.get("na_values"))
        if r.get("na_range"):
            declared |= pd.Series(values).between(*r.get("na_range"))
        return np.where(declared, np.nan, values)
    return values


def _times(seconds: Any, zone: list[Any]) -> Any:
    known = np.abs(seconds) < 1e12
    ticks = np.round(np.where(known, seconds, 0) * 1e6).astype(np.int64)
    times = pd.DatetimeIndex(ticks.view("M8[us]")).where(known)
    if zone and zone[0] not in ("", "UTC", "GMT"):
        with suppress(KeyError, ValueError, TypeError):
            times = times.tz_localize("UTC").tz_convert(zone[0])
    return times.array


def _from_parts(parts: dict[str, Any]) -> Any:
    """The time on the clock, from the list that `strptime` gives."""
    days = {"year": parts["year"] + 1900, "month": parts["mon"] + 1, "day": parts["mday"]}
    seconds = 3600 * parts["hour"] + 60 * parts["min"] + parts["sec"]
    dates = pd.to_datetime(pd.DataFrame(days), errors="coerce")
    return (dates + pd.to_timedelta(seconds, "s")).array
