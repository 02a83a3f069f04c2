"""Pairs the rows of a separate table with the rows of the data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.arrays import Ints
from medformula.common.identifiers import renamed_by_r
from medformula.common.wording import count, listing
from medformula.compiler.data.adapters import as_store
from medformula.compiler.data.store import ColumnStore
from medformula.errors import DataError
from medformula.files.formats.annotated import features_of, is_annotated
from medformula.files.frames import IDS, KEY, NOTES, as_ids, counts_rows, noted
from medformula.files.lazy_matrix import LazyMatrix
from medformula.files.pairing import Match, could_be_ids, side_of_subjects
from medformula.notes import Note
from medformula.notes import data as say
from medformula.notes.files import ids_renamed_by_r
from medformula.storage.format_5 import UNCHECKED


@dataclass(frozen=True, eq=False)
class Aligned:
    table: ColumnStore
    rows: Ints
    """For each row of the data, its row in `table`, or -1."""
    notes: tuple[Note, ...]
    basis: str
    """What the two were paired on, in words."""


def notes_of(table: ColumnStore) -> tuple[Note, ...]:
    return tuple(map(Note.restore, table.attrs.get(NOTES, ())))


def align(value: Any, name: str, data: ColumnStore) -> Aligned:
    """Pair by index where there is one, by position where there is none, and never by guess."""
    if is_annotated(value):
        value = features_of(value)
    is_table = isinstance(value, pd.DataFrame | LazyMatrix | ColumnStore)
    if is_table and (key := value.attrs.get(KEY)) and key in data.positions:
        column = data.column(data.positions[key])
        data = replace(data, index=pd.Index(as_ids(column), name=column.name), attrs={})
    if isinstance(value, pd.DataFrame | LazyMatrix):
        value = _with_own_ids(value, name, _index(data))
        if _is_transposed(value, name, data):
            value = noted(value.T, say.transposed(name))
    table = as_store(value, name, data.n_rows)
    ours, theirs, notes = _index(data), _index(table), notes_of(table)
    if table.index is None or (is_default(ours) and is_default(theirs)):
        _check_positions(table, name, data)
        rows, basis = np.arange(data.n_rows), f"the order of the rows of data and {name}"
    else:
        rows, more = _by_index(table, name, data)
        notes += more
        basis = f"the {_ids_in_words(data)} of data, and the {_ids_in_words(table)} of {name}"
    if UNCHECKED not in table.attrs:
        _check_other_ids(table, name, data, rows)
    return Aligned(table, rows, notes, basis)


def _ids_in_words(table: ColumnStore) -> str:
    index = _index(table)
    if is_default(index):
        return "row numbers"
    return table.attrs.get(IDS) or ("index" if index.name is None else f"index {index.name!r}")


def _by_index(table: ColumnStore, name: str, data: ColumnStore) -> tuple[Ints, tuple[Note, ...]]:
    ours, theirs, notes = _index(data), _index(table), []
    if ours.equals(theirs):
        return np.arange(data.n_rows), ()
    for one, other, owner in ((data, table, "data"), (table, data, name)):
        if not _is_numbered_by_anndata(one):
            continue
        if UNCHECKED not in table.attrs and not _could_be_meant(one, other):
            raise DataError(
                f"{name} and data cannot be paired: {owner} has only row numbers, as text, and the "
                "other has labels of its own. Index both by subject. For AnnData, that is "
                "adata.obs_names = adata.obs['id'].astype(str), with the name of its ids."
            )
        if not _is_bare(other):
            notes.append(say.paired_by_row_numbers(name))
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
    return rows, tuple(notes)


def _could_be_meant(numbered: ColumnStore, other: ColumnStore) -> bool:
    """Whether the other's labels may stand for these row numbers, and for none of the columns."""
    numbers, labels = _index(numbered), _index(other).to_flat_index()
    if _is_bare(other) and labels.isin(numbers).all():
        return True
    ids = set(as_ids(labels))
    columns = (as_ids(numbered.column(at)) for at in range(min(len(numbered.names), 50)))
    is_rival = (ids <= set(column) and (column != numbers).any() for column in columns)
    return could_be_ids(numbers, ids) and not any(is_rival)


def _is_only_numbered(table: ColumnStore) -> bool:
    return _is_numbering(_index(table)) or _is_numbered_by_anndata(table)


def _is_bare(table: ColumnStore) -> bool:
    """Whether nothing says that its index holds ids."""
    return _index(table).name is None and IDS not in table.attrs


def _is_numbered_by_anndata(table: ColumnStore) -> bool:
    """It calls rows with no names '0', '1', '2', …"""
    index = _index(table)
    return _is_bare(table) and index[:1].tolist() == ["0"] and counts_rows(index)


def _with_own_ids(frame: pd.DataFrame, name: str, ours: pd.Index) -> pd.DataFrame:
    if frame.index.equals(ours) or _is_numbering(ours):
        return frame
    renamed, own = renamed_by_r(ours), set(map(str, ours))
    for axis, theirs in enumerate(frame.axes if renamed else ()):
        found = {new: old for new, old in renamed.items() if new in theirs}
        if found and not any(old in theirs for old in renamed.values()):
            note = ids_renamed_by_r(name, len(found), *map(str, next(iter(found.items()))))
            return noted(frame.rename(found, axis=axis), note)
        if not is_default(theirs) and not own.isdisjoint(map(str, theirs)):
            break  # the subjects are in rows, and X1 is a feature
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


def _match(data: ColumnStore, labels: pd.Index) -> Match:
    shared = 0
    if _comparable(data, labels):
        ours, theirs = _alike(_index(data), labels)
        shared = int(ours.astype(object).isin(theirs.astype(object)).sum())
    return Match(data.n_rows, len(labels), shared)


def _is_transposed(frame: pd.DataFrame, name: str, data: ColumnStore) -> bool:
    ours = _index(data)
    if frame.index.equals(ours):
        return False
    down, across = _match(data, frame.index), _match(data, frame.columns)
    if down.shared and (is_default(frame.columns) or IDS in frame.attrs):
        return False
    if across.shared and is_default(frame.index):
        return True
    is_stated = ours.name is not None and frame.index.name == ours.name
    if (side := side_of_subjects(down, across, is_stated)) is None:
        raise DataError(
            f"Both the index and the columns of {name} hold labels of data's subjects. Put its "
            "subjects in rows, and give its variables names of their own, as with "
            ".add_prefix('m_')."
        )
    return side == "columns"


def _check_other_ids(table: ColumnStore, name: str, data: ColumnStore, rows: Ints) -> None:
    """Refuse a pairing that ids with one name in both tables contradict."""
    names = [_index(data).name, _index(table).name]
    if len(table.names) > 1 and all(map(_is_only_numbered, (data, table))):
        names = _shared_columns(data, table)
    elif names[0] == names[1]:  # they were paired on just that
        return
    for column in (column for column in names if isinstance(column, str)):
        ours, theirs = _ids_called(column, data), _ids_called(column, table)
        if ours is None or theirs is None:
            continue
        ours, theirs = ours[rows >= 0], theirs[rows[rows >= 0]]
        shared = len(set(ours) & set(theirs))
        if len(set(ours)) == len(ours) and 2 * shared > len(ours) and (ours != theirs).any():
            raise DataError(
                f"{name} and data both have {column!r}, and it shows that their rows would be "
                f"paired wrongly. Index both by it, with .set_index({column!r})."
            )


def _ids_called(name: str, table: ColumnStore) -> Any:
    if _index(table).name == name:
        return as_ids(_index(table))
    return as_ids(table.column(table.positions[name])) if name in table.positions else None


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
    for column in _shared_columns(one, other):
        ours, theirs = (t.column(t.positions[column]).astype(str).tolist() for t in (one, other))
        ours, theirs = list(map(str, ours)), list(map(str, theirs))
        if ours != theirs and sorted(ours) == sorted(theirs):
            return column
    return None


def _shared_columns(one: ColumnStore, other: ColumnStore) -> list[str]:
    """The first few, among which any ids will be."""
    return [name for name in one.names if name in other.positions][:5]


def _remedy(table: ColumnStore, name: str, data: ColumnStore) -> str:
    for holder, owner, other in ((data, "data", table), (table, name, data)):
        if is_default(_index(other)):
            continue
        labels = set(map(str, _index(other)))
        for at in range(min(len(holder.names), 50)):
            if len(labels.intersection(map(str, holder.column(at)))) > len(labels) / 2:
                return f"Index both by subject: pass {owner}.set_index({holder.names[at]!r})."
    return f"Index both by subject, with pandas' .set_index(). {_BY_POSITION}"
