"""From the files that the command line names to a model and its sets."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from medformula.cli.arguments import LAYOUT, MODELLING, READING, chosen
from medformula.common.wording import as_label, listing
from medformula.compiler.data.extras import matrix_name
from medformula.errors import DataError, MedformulaError
from medformula.files import read_gmt, read_matrix, read_model, read_table
from medformula.files.source import extension
from medformula.files.table import holds_a_matrix, options_for
from medformula.model import Model
from medformula.scan.annotations import is_table


def model_of(given: Namespace) -> Model:
    lines = [*([read_model(given.model)] if given.model else []), *given.statements]
    if not lines:
        raise MedformulaError(
            "There is no model. Give its statements, each in quotes, or --model FILE."
        )
    options = {"context": {"np": np}, "labels": dict(given.label), **chosen(given, MODELLING)}
    is_whole = given.mediators is None and holds_a_matrix(given.data)
    if not is_whole and (given.mediators is None) != (given.id is None):
        raise MedformulaError(
            "--mediators and --id go together: --id names the column that pairs the two files."
        )
    if given.mediators is None and (chosen(given, LAYOUT) or _own(given, "mediators")):
        raise MedformulaError("An option describes the file of --mediators, and there is none.")
    data = read_table(given.data, text_columns=given.id or (), **_reading(given, "data"))
    if is_whole and extension(given.data) == ".h5ad":
        table = read_matrix(given.data, ())
        data = data.set_axis(table.index)
    elif is_whole:
        data = _indexed(data, "id", given.data)
        table = read_matrix(given.data, data.index, **_reading(given, "data"))
    elif given.mediators:
        data, reading = _indexed(data, given.id, given.data), _reading(given, "mediators")
        table = read_matrix(
            given.mediators, data.index, id=given.id, **chosen(given, LAYOUT), **reading
        )
    else:
        return Model(*lines, data=data, **options)
    model = Model(*lines, data=data, groups={matrix_name(lines): table}, **options)
    used = model._compiled.mediator_names
    if not is_whole and not used.isin(table.columns).any():
        raise MedformulaError(
            f"None of the model's mediators ({listing(used, 3)}) is from {given.mediators}. Call "
            "that table M, or pick from it: M = mediators & starts_with('...')."
        )
    return model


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
    # A program that holds the id 1001 as a float writes 1001.0.
    return table.set_axis([as_label(each, was_number=True) for each in ids.astype(str)])
