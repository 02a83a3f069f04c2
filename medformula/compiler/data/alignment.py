"""Pairs the rows of a separate table with the rows of the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.arrays import Ints
from medformula.common.identifiers import renamed_by_r
from medformula.common.wording import count, listing
from medformula.compiler.data.adapters import as_store
from medformula.compiler.data.store import ColumnStore
from medformula.errors import DataError
from medformula.files.frames import NOTES
from medformula.notes import Note
from medformula.notes import data as say
from medformula.notes.files import ids_renamed_by_r


@dataclass(frozen=True, eq=False)
class Aligned:
    table: ColumnStore
    rows: Ints
    """For each row of the data, its row in `table`, or -1."""
    notes: tuple[Note, ...] = ()


def align(value: Any, name: str, data: ColumnStore) -> Aligned:
    """Pair by index where there is one, by position where there is none, and never by guess."""
    notes: list[Note] = []
    if isinstance(value, pd.DataFrame):
        notes += map(Note.restore, value.attrs.get(NOTES, ()))
        value = _with_own_ids(value, name, _index(data), notes)
    if isinstance(value, pd.DataFrame) and _is_transposed(value, name, data):
        value = value.T
        notes.append(say.transposed(name))
    table = as_store(value, name)
    ours, theirs = _index(data), _index(table)
    if table.index is None or (is_default(ours) and is_default(theirs)):
        _check_positions(table, name, data)
        return Aligned(table, np.arange(data.n_rows), tuple(notes))
    if ours.equals(theirs):
        return Aligned(table, np.arange(data.n_rows), tuple(notes))
    if not _comparable(data, theirs):
        raise DataError(
            f"{name} and data cannot be paired: {'data' if is_default(ours) else name} has only "
            f"row numbers, and the other has labels of its own. {_remedy(table, name, data)}"
        )
    ours, theirs = _alike(ours, theirs)
    for index, owner in ((ours, "data"), (theirs, name)):
        if not index.is_unique:
            repeats = listing(map(repr, index[index.duplicated()].unique().tolist()))
            raise DataError(
                f"{name} and data cannot be paired, because the index of {owner} repeats "
                f"{repeats}. Give each row its own label. {_BY_POSITION}"
            )
    rows = _find(ours, theirs)
    found = int((rows >= 0).sum())
    if not found:
        raise DataError(
            f"{name} and data have no subject in common: data is indexed by {_some(ours)}, and "
            f"{name} by {_some(theirs)}. {_remedy(table, name, data)}"
        )
    if is_default(ours) or is_default(theirs):
        notes.append(say.paired_by_row_numbers(name))
    if found < max(len(ours), len(theirs)):
        notes.append(say.unpaired_subjects(name, found, len(ours) - found, len(theirs) - found))
    return Aligned(table, rows, tuple(notes))


def _with_own_ids(
    frame: pd.DataFrame, name: str, ours: pd.Index, notes: list[Note]
) -> pd.DataFrame:
    if frame.index.equals(ours) or _is_numbering(ours):
        return frame
    renamed = renamed_by_r(ours)
    for axis, theirs in enumerate(frame.axes if renamed else ()):
        found = {new: old for new, old in renamed.items() if new in theirs}
        if found and not any(old in theirs for old in renamed.values()):
            notes.append(ids_renamed_by_r(name, len(found), *map(str, next(iter(found.items())))))
            return frame.rename(found, axis=axis)
    return frame


def align_vector(value: Any, name: str, data: ColumnStore) -> pd.Series:
    """One value for each row of the data; missing where a Series has no such subject."""
    aligned = align(value, name, data)
    if len(aligned.table.names) != 1:
        raise DataError(f"{name} takes one value for each row, not {aligned.table!r}.")
    return take(aligned.table.column(0), aligned.rows)


def take(column: pd.Series, rows: Ints) -> pd.Series:
    """The cells at `rows`, with a gap for each -1."""
    if (rows >= 0).all():
        return column.take(rows).reset_index(drop=True)
    if column.dtype.kind in "iub":  # so that a gap does not turn level 2 into 2.0
        column = column.astype(object)
    return column.reindex(rows).reset_index(drop=True)


def is_default(index: pd.Index) -> bool:
    """Whether an index is just 0, 1, 2, …, and so says nothing about who is who."""
    return _is_numbering(index) and index.equals(pd.RangeIndex(len(index)))


_BY_POSITION = "If the rows are in the same order already, pass the values with .to_numpy()."


def _is_numbering(index: pd.Index) -> bool:
    return index.name is None and index.dtype.kind in "iu"


def _index(table: ColumnStore) -> pd.Index:
    return pd.RangeIndex(table.n_rows) if table.index is None else table.index


def _some(index: pd.Index) -> str:
    return ", ".join(map(repr, index[:3].tolist())) + ", …"


def _comparable(data: ColumnStore, theirs: pd.Index) -> bool:
    """Row numbers pair only with row numbers that could be a selection from them."""
    ours = _index(data)
    if is_default(ours) == is_default(theirs):
        return not is_default(ours) or len(ours) == len(theirs)
    plain, other = (ours, theirs) if is_default(ours) else (theirs, ours)
    return data.index is not None and _is_numbering(other) and bool(other.isin(plain).all())


def _alike(ours: pd.Index, theirs: pd.Index) -> tuple[pd.Index, pd.Index]:
    # Numeric ids come back as text from the header of a file.
    if {ours.inferred_type, theirs.inferred_type} == {"integer", "string"}:
        return ours.astype(str), theirs.astype(str)
    return _composed(ours.to_flat_index()), _composed(theirs.to_flat_index())


def _composed(ids: pd.Index) -> pd.Index:
    return ids.str.normalize("NFC") if ids.inferred_type == "string" else ids


def _find(ours: pd.Index, theirs: pd.Index) -> Ints:
    rows = theirs.astype(object).get_indexer(ours.astype(object))
    return np.where(ours.isna(), -1, rows)


def _overlap(data: ColumnStore, labels: pd.Index) -> int:
    if not _comparable(data, labels):
        return 0
    ours, theirs = _alike(_index(data), labels)
    return int(ours.astype(object).isin(theirs.astype(object)).sum())


def _is_transposed(frame: pd.DataFrame, name: str, data: ColumnStore) -> bool:
    if frame.index.equals(_index(data)):
        return False
    down, across = _overlap(data, frame.index), _overlap(data, frame.columns)
    if down and across and not is_default(frame.columns):
        if is_default(frame.index) or (across == data.n_rows > down):
            return True
        if down < data.n_rows or across == down:
            raise DataError(
                f"Both the index and the columns of {name} hold labels of data's subjects. Give "
                "its variables names of their own, as with .add_prefix('m_')."
            )
    return bool(across and not down)


def _check_positions(table: ColumnStore, name: str, data: ColumnStore) -> None:
    if table.n_rows != data.n_rows:
        remedy = (
            "If its subjects are in columns, transpose it."
            if len(table.names) == data.n_rows
            else "Give both the same rows, or use pandas tables indexed by subject."
        )
        raise DataError(
            f"{name} has {count(table.n_rows, 'row')} and data has {data.n_rows:,}, and there "
            f"is no index of subjects to pair them by. {remedy}"
        )
    if len(table.names) > 1 and (column := reordered_column(data, table)) is not None:
        raise DataError(
            f"{name} and data would be paired by position, but their column {column!r} shows "
            "that the rows are in different orders. Sort both by it, or use pandas tables "
            f"with .set_index({column!r})."
        )


def reordered_column(one: ColumnStore, other: ColumnStore) -> str | None:
    """A column that both tables have, with the same values in another order."""
    for column in [name for name in one.names if name in other.positions][:5]:
        ours, theirs = (t.column(t.positions[column]).astype(str).tolist() for t in (one, other))
        ours, theirs = list(map(str, ours)), list(map(str, theirs))
        if ours != theirs and sorted(ours) == sorted(theirs):
            return column
    return None


def _remedy(table: ColumnStore, name: str, data: ColumnStore) -> str:
    for holder, owner, other in ((data, "data", table), (table, name, data)):
        if is_default(_index(other)):
            continue
        labels = set(map(str, _index(other)))
        for at in range(min(len(holder.names), 50)):
            if len(labels.intersection(map(str, holder.column(at)))) > len(labels) / 2:
                return f"Index both by subject: pass {owner}.set_index({holder.names[at]!r})."
    return f"Index both by subject, with pandas' .set_index(). {_BY_POSITION}"
