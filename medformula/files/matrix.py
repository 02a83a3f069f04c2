"""Reads a file of mediators, whichever way round it is, as subjects × features."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.arguments import check_choice, is_many, is_number
from medformula.common.wording import as_label, listing
from medformula.errors import DataError, NotLazyError
from medformula.files.contents import Contents
from medformula.files.formats import olink
from medformula.files.frames import (
    IDS,
    KEY,
    as_text,
    counts_rows,
    described,
    has_fractions,
    noted,
    to_frame,
    with_numbered_repeats,
)
from medformula.files.long_form import widened
from medformula.files.pairing import (
    ROW_NAMES,
    Ids,
    Subjects,
    doubts,
    id_candidates,
    remedy_for_ids,
    settled,
    side_of_subjects,
)
from medformula.files.reading import Reading, read_contents
from medformula.files.source import FilePath, naming, option, refuse_options
from medformula.files.text.cells import measured
from medformula.files.text.tall import decoded
from medformula.notes import files as say

_SAVED_ROW_NAMES = ("X", "Unnamed: 0", "...1")  # as R, pandas and readr name a blank header
_NAMES_FEATURES = re.compile(r"(?i)id|gene|entrez|probe|name|feature")


def read_matrix(
    path: FilePath,
    subjects: Iterable[Any],
    *,
    id: str | None = None,
    names: str | None = None,
    values: str | None = None,
    prefix: str | None = None,
    subjects_in: str | None = None,
    lazy: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Read mediators from a file with the subjects in rows or in columns, or in long form.

    Parameters
    ----------
    path : str or path
        Any file that `read_table` reads. Of one that has subjects and mediators together, such as
        AnnData or a GEO series, this is the matrix.
    subjects : iterable
        The subjects' ids, such as the data's index. They show where the file has its own.
        With `id`, it may be the data themselves.
    id : str, optional
        The file's column of ids, which wins if it is there; or ``"row_name"``. By default the
        column named like `subjects`, or ``id``; then the row names, or the first column.
    names : str, optional
        The column that names the features, or the row of a vendor's file, such as ``"OlinkID"``.
        By default the first that does not just count rows.
    values : str, optional
        For long form, with a row for each subject and feature: the column of measurements. For
        Bioconductor's experiments and AnnData: the assay or layer.
    prefix : str, optional
        Text before the id in the subjects' headers, such as ``"LFQ intensity"``.
    subjects_in : {"rows", "columns"}, optional
        Needed only where numbers name both the subjects and the features.
    lazy : bool, default False
        Leave the values on disk, to be read in blocks. For ``.zarr``, ``.h5ad`` and Parquet.
    **options
        `sheet`, `encoding`, `sep`, `decimal`, `header_row` and `na_values`, as in `read_table`.

    Returns
    -------
    pandas.DataFrame
        Indexed by subject, for `groups=`. A model that uses it notes what was renamed or left out.
        With `lazy`, it is a matrix with the same `index`, `columns` and `shape`.

    Raises
    ------
    DataError
        If the file is unreadable, or could be paired with the subjects in two ways.
    """
    if isinstance(subjects, pd.DataFrame) and isinstance(id, str):
        layout = {"names": names, "values": values, "prefix": prefix, "subjects_in": subjects_in}
        matrix = read_matrix(path, _ids_of(subjects, id), id=id, lazy=lazy, **layout, **options)
        matrix.attrs[KEY] = id
        return matrix
    if isinstance(subjects, pd.DataFrame) or not is_many(subjects):
        raise DataError("subjects takes the subjects' ids, such as data.index or data['id'].")
    for argument, given in {"id": id, "names": names, "values": values, "prefix": prefix}.items():
        if not isinstance(given, str | None) and not (is_number(given) and argument != "prefix"):
            raise DataError(f"{argument}= takes text, not {given!r}.")
    check_choice("subjects_in=", subjects_in, ("rows", "columns", None))
    check_choice("lazy=", lazy, (True, False))
    people, reading = Subjects(subjects), Reading(**options)
    texts = {name for name in ("id", ROW_NAMES, id, people.name, names) if isinstance(name, str)}
    with naming(path) as file:
        table = read_contents(file, reading, texts, is_matrix=True, lazy=lazy)
        if table.features is not None:
            refuse_options("a file that says where its subjects are", prefix=prefix)
            if isinstance(subjects, pd.RangeIndex) and subjects.name is None and not subjects.start:
                people = Subjects(())  # the index of `read_table`, which names nobody
            table = _turned(table, people, id, subjects_in)
            own = settled(id_candidates(table, people, id), table, people)
            return _paired(study_matrix(table, names, values), table, own, people)
        if values is not None or olink.long_columns(table):
            refuse_options("long form", prefix=prefix)
            if lazy:
                raise NotLazyError(f"long form cannot stay on disk. Leave out {option('lazy')}.")
            return _from_long(table, people, id, names, values)

        table = _with_row_names(decoded(table), (id, names))
        headers = [_after(prefix, title) for title in table.titles]
        candidates = id_candidates(table, people, id)
        side = subjects_in or ("columns" if prefix is not None else None)
        if (side or _side(table, candidates, headers, people, id, names)) == "columns":
            return _from_columns(table, headers, people, names)
        return _from_rows(table, settled(candidates, table, people), people, names)


def _ids_of(data: pd.DataFrame, id: str) -> Any:
    if id == data.index.name:
        return data.index
    if id not in data.columns:
        raise DataError(f"The data have no column {id!r}. Give their ids, such as data.index.")
    return data[id]


def _turned(study: Contents, people: Subjects, id: str | None, subjects_in: str | None) -> Contents:
    """The way round in which a study's rows are the subjects."""
    if (other := study.transposed) is None or subjects_in == "rows":
        return study
    down, across = (
        any(own.match.shared for own in id_candidates(each, people, id)) for each in (study, other)
    )
    is_turned = subjects_in == "columns" or (across and not down)
    return replace(other, file=study.file) if is_turned else study


def study_matrix(study: Contents, names: str | None, assay: str | None) -> pd.DataFrame:
    """A study's matrix with its features named, on the study's own rows."""
    assert study.features is not None
    frame, ways = study.features(assay)
    if names is not None and names not in dict(ways):
        known = listing((repr(title) for title, _ in ways), 12)
        raise DataError(f"{option('names')} must be one of the features' own names: {known}.")
    usual = _labels(ways[0][1])
    frame = with_numbered_repeats(frame, usual if names is None else _labels(dict(ways)[names]))
    return described(frame, replace(study, labels={} if names else study.labels), usual)


def _labels(cells: Any) -> list[str]:
    return list(map(as_label, as_text(cells)))


def _with_row_names(table: Contents, stated: tuple[str | None, ...]) -> Contents:
    """Row names that were read as a column once, and saved again."""
    if table.row_names is not None:
        return table
    title, cells = table.columns[0]
    could_name = cells.dtype.kind != "f" and len(set(cells)) == len(cells)
    if title in _SAVED_ROW_NAMES and title not in stated and could_name:
        return replace(table, columns=table.columns[1:], row_names=cells)
    return table


def _after(prefix: str | None, header: str) -> str:
    if prefix is None:
        return as_label(header, was_number=True)
    return header[len(prefix) :].strip() if header.startswith(prefix) else ""


def _side(
    table: Contents,
    candidates: list[Ids],
    headers: list[str],
    people: Subjects,
    id: str | None,
    names: str | None,
) -> str:
    across = people.match(h for at, h in enumerate(headers) if h in people.known or at)
    if not across.shared:
        return "rows"
    if names is not None or not candidates:
        return "columns"
    own = candidates[0]
    first = table.columns[0][1]
    if own.only_counts_rows and first.dtype == object and 2 * len(set(_labels(first))) > len(first):
        return "columns"  # they count the features, which the next column names
    is_stated = own.is_stated and (own.title == id or own.match.overlap != across.overlap)
    if (side := side_of_subjects(own.match, across, is_stated)) is None:
        raise DataError(
            f"both its headers and its {own.in_words} hold the subjects' ids. Give "
            f"{option('subjects_in', 'rows')} or {option('subjects_in', 'columns')}."
        )
    return side


def _paired(frame: pd.DataFrame, table: Contents, own: Ids, people: Subjects) -> pd.DataFrame:
    """Index a frame that has the table's rows. A control sample may repeat, for it is left out."""
    is_named = table.features and own.title == table.id_column and not table.has_controls
    ids = pd.Index(own.labels, name=own.title if is_named else None)
    is_other = ~ids.isin(people.known) & bool(people.ids)
    left = is_other & (table.has_controls or ids.duplicated(keep=False) & (ids != ""))
    if "" in ids[~left]:
        raise DataError(f"some rows have no id in its {own.in_words}. Fill in or remove them.")
    frame = frame.set_axis(ids)
    return _finished(frame[~left] if left.any() else frame, table, own, people, ids[left].tolist())


def _finished(
    frame: pd.DataFrame, table: Contents, own: Ids, people: Subjects, left_out: list[str]
) -> pd.DataFrame:
    frame.attrs[IDS] = own.in_words
    return noted(frame, *doubts(own, table, people), *say.left_out(say.other_samples, left_out))


def _from_rows(table: Contents, own: Ids, people: Subjects, names: str | None) -> pd.DataFrame:
    rest = [(n, measured(cells)) for at, (n, cells) in enumerate(table.columns) if at != own.place]
    texts = [name for name, cells in rest if cells.dtype == object]
    if 2 * own.match.labels <= len(own.labels) and texts and len(rest) < 50:
        numbers = [name for name, cells in rest if cells.dtype.kind == "f"] or [rest[-1][0]]
        raise DataError(
            "each subject has several rows. If it is in long form, name the columns, as in "
            f"{option('names', names or texts[0])} and {option('values', numbers[-1])}."
        )
    refuse_options("a table with a row for each subject", names=names)
    if not rest:
        raise DataError("it has ids, but no mediators. Save it again with them.")
    titles = [name for name, _ in rest]
    frame = table.on_disk(titles) if table.on_disk else to_frame(rest)
    frame = described(with_numbered_repeats(frame, titles), table, titles)
    return _paired(frame, table, own, people)


def _from_long(
    table: Contents, people: Subjects, id: str | None, names: str | None, values: str | None
) -> pd.DataFrame:
    if usual := olink.long_columns(table):
        table = replace(olink.without_control_assays(table, usual[1]), id_column=usual[0])
        names, values = names or usual[1], values or usual[2]
    table = replace(table, row_names=None)  # they cannot repeat, as subjects do here
    own = settled(id_candidates(table, people, id), table, people)
    frame, titles, left_out = widened(table, own, people, names, str(values))
    frame = noted(with_numbered_repeats(frame, _labels(titles)), *table.notes)
    return _finished(frame, table, own, people, left_out)


def _from_columns(
    table: Contents, headers: list[str], people: Subjects, names: str | None
) -> pd.DataFrame:
    chosen = [at for at, header in enumerate(headers) if header in people.known]
    if not chosen:
        raise DataError(
            f"none of the subjects ({listing(people.ids, 3)}) is among its headers "
            f"({listing(table.titles, 3)}). {remedy_for_ids(table, people)}"
        )
    if twice := [name for name, n in Counter(headers[at] for at in chosen).items() if n > 1]:
        raise DataError(f"{listing(map(repr, twice))} heads several columns. Keep one of each.")
    for title in (table.columns[at][0] for at in chosen):
        if title in table.faults:
            raise DataError(table.faults[title])
    others = [column for at, column in enumerate(table.columns) if headers[at] not in people.known]
    if table.row_names is not None:
        is_called_id = names == "id" and "id" not in table.titles
        others.insert(0, ("id" if is_called_id else ROW_NAMES, table.row_names))
    rest = replace(table, columns=others)
    names = names or _naming_column(rest, table.titles[0])
    if table.on_disk:
        frame = table.on_disk([table.columns[at][0] for at in chosen]).T
    else:
        frame = pd.DataFrame(
            np.array([measured(table.columns[at][1]) for at in chosen]), copy=False
        )
    frame = frame.set_axis([headers[at] for at in chosen])
    frame = with_numbered_repeats(frame, _labels(rest.column(names, "names")))
    frame.attrs[IDS] = "headers"
    left = [title for title, cells in others if title != names and not counts_rows(cells)]
    return noted(frame, *say.left_out(say.other_columns, left))


def _naming_column(others: Contents, first: str) -> str:
    """Among the columns of no subject. Those of other samples hold measurements, and no names."""
    counters = [title for title, cells in others.columns if counts_rows(cells)]
    for title, cells in others.columns:
        if title in counters:
            continue
        if title == ROW_NAMES or cells.dtype.kind not in "fiu":
            return title
        is_leading = title == first and not counters and len(set(cells)) > 0.9 * len(cells)
        if not has_fractions(cells) and (is_leading or _NAMES_FEATURES.search(title)):
            return title
    if not counters:
        raise DataError(f"no column names its features. Add one, or give {option('names')}.")
    return counters[0]
