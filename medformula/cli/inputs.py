"""From the files that the command line names to a model and its sets."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from medformula.cli.arguments import LAYOUT, MODELLING, READING, chosen
from medformula.cli.messages import for_one_file
from medformula.common.wording import listing
from medformula.compiler.data.extras import matrix_name
from medformula.errors import DataError, MedformulaError, NotLazyError
from medformula.files import read_gmt, read_matrix, read_model, read_table
from medformula.files.contents import Contents
from medformula.files.frames import IDS, as_ids, counts_rows, noted
from medformula.files.matrix import study_matrix
from medformula.files.pairing import ROW_NAMES, could_be_ids, ids_in_words
from medformula.files.reading import Reading, is_large, options_for, read_contents
from medformula.files.source import extension, naming
from medformula.files.table import table_of
from medformula.many.scan.annotations import is_table
from medformula.model import Model
from medformula.notes.files import ids_are_row_numbers

Tables = tuple[pd.DataFrame, pd.DataFrame]
_TOGETHER = "--mediators and --id go together: --id names the column that pairs the two files."


def model_of(given: Namespace) -> Model:
    lines = [*([read_model(given.model)] if given.model else []), *given.statements]
    if not lines:
        raise MedformulaError(
            "There is no model. Give its statements, each in quotes, or --model FILE."
        )
    options = {
        "context": {"np": np, "pd": pd},
        "labels": dict(given.label),
        **chosen(given, MODELLING),
    }
    if given.mediators is not None and given.id is None:
        raise MedformulaError(_TOGETHER)
    texts = [given.id] if given.id else []
    with _advising(given, "data"), naming(given.data) as file:
        holds_both = given.mediators is None and extension(file) in (".h5ad", ".zarr")
        lazy = holds_both and (is_large(file) if given.lazy is None else given.lazy)
        contents = read_contents(file, Reading(**_reading(given, "data")), texts, lazy=lazy)
        if given.lazy and not holds_both and given.mediators is None:
            raise DataError("--lazy is for --mediators, or for DATA as .zarr or .h5ad.")
        is_whole = given.mediators is None and contents.features is not None
        data = table_of(replace(contents, is_wide=False) if is_whole else contents, texts)
        if is_whole:
            data, table = _whole(contents, data, given)
    if given.mediators is not None:
        data, table = _paired(contents, data, given)
    elif not is_whole:
        if given.id is not None:
            raise MedformulaError(_TOGETHER)
        _refuse_mediators_options(given, LAYOUT)
        return Model(*lines, data=data, **options)
    model = Model(*lines, data=data, groups={matrix_name(lines): table}, **options)
    used = model._compiled.mediator_names
    if not is_whole and not used.isin(table.columns).any():
        raise MedformulaError(
            f"None of the model's mediators ({listing(used, 3)}) is from {given.mediators}. Call "
            "that table M, or pick from it: M = mediators & starts_with('...')."
        )
    return model


def _refuse_mediators_options(given: Namespace, layout: tuple[str, ...]) -> None:
    if chosen(given, (*layout, "mediators_id")) or _own(given, "mediators"):
        raise MedformulaError("An option describes the file of --mediators, and there is none.")


def _whole(study: Contents, data: pd.DataFrame, given: Namespace) -> Tables:
    """One file with subjects and mediators, on the same rows."""
    _refuse_mediators_options(given, ("prefix", "subjects_in"))
    table = study_matrix(replace(study, notes=()), given.names, given.values)
    title = study.id_column
    ids = as_ids(study.row_names if title is None else study.column(title, "id"))
    data, table = data.set_axis(ids), table.set_axis(ids)
    data.attrs[IDS] = table.attrs[IDS] = ids_in_words(title)
    return data, table


def _paired(contents: Contents, data: pd.DataFrame, given: Namespace) -> Tables:
    data = _indexed(data, given.id, given.data)
    is_column = given.id in contents.titles
    data.attrs[IDS] = ids_in_words(given.id if is_column else None)
    own = given.mediators_id
    with _advising(given, "mediators"):
        layout = chosen(given, LAYOUT) | _reading(given, "mediators")
        read = partial(read_matrix, given.mediators, data.index, id=own or given.id, **layout)
        try:
            table = read(lazy=is_large(given.mediators) if given.lazy is None else given.lazy)
        except NotLazyError:
            if given.lazy:
                raise
            table = read()
    if own and table.attrs[IDS] != ids_in_words(None if own == ROW_NAMES else own):
        raise DataError(
            f"{given.mediators} has the subjects' ids in its {table.attrs[IDS]}, and not in a "
            f"column {own!r}. Leave out --mediators-id."
        )
    if not is_column and counts_rows(data.index) and not data.index.equals(table.index):
        if not could_be_ids(data.index, table.index):
            raise DataError(
                f"{given.data} has no column {given.id!r}, and its row names only count its rows. "
                "Save it with the subjects' ids."
            )
        noted(data, ids_are_row_numbers(contents.file.name, None))
    return data, table


@contextmanager
def _advising(given: Namespace, role: str) -> Iterator[None]:
    """Name the flags of the file in question, even if DATA and --mediators are one file."""
    try:
        yield
    except DataError as error:
        raise DataError(for_one_file(str(error), role) if given.mediators else error) from None


def annotation(given: Namespace, role: str) -> Any:
    """The sets or the mapping: read here if it has options, and otherwise left as a path."""
    path, options = getattr(given, role), _own(given, role)
    if not options:
        return path
    if path is None:
        raise MedformulaError(f"An option describes the file of --{role}, and there is none.")
    if role == "mapping" or is_table(path):
        return read_table(path, **options)
    if set(options) != {"encoding"}:
        raise MedformulaError("A GMT file takes no option but --sets-encoding.")
    return read_gmt(path, **options)


def _own(given: Namespace, role: str) -> dict[str, Any]:
    found = chosen(given, tuple(f"{role}_{name}" for name in READING))
    return {name.removeprefix(f"{role}_"): value for name, value in found.items()}


def _reading(given: Namespace, role: str) -> dict[str, Any]:
    """A general option goes to the files that it suits; if neither, it fails on the first."""
    suited = {*options_for(given.data), *options_for(given.mediators or given.data)}
    own = options_for(getattr(given, role))
    general = {k: v for k, v in chosen(given, READING).items() if k in own or k not in suited}
    return general | _own(given, role)


def _indexed(table: pd.DataFrame, column: str, path: str) -> pd.DataFrame:
    ids = table[column]
    if isinstance(ids, pd.DataFrame):
        raise DataError(f"{path} has several columns called {column!r}. Rename all but one.")
    if ids.isna().any():
        raise DataError(f"{path} has rows with no {column!r}. Fill them in, or remove them.")
    return table.set_axis(as_ids(ids))
