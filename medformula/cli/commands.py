"""What each command does."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from medformula.cli.arguments import FITTING, MODELLING, READING, SCANNING
from medformula.cli.output import choose_format, render
from medformula.common.arguments import check_alpha
from medformula.common.wording import as_label, listing
from medformula.errors import DataError, MedformulaError
from medformula.files import check_writable, read_model, read_table, write_atomically
from medformula.files.table import options_for
from medformula.language.parser import parse
from medformula.language.syntax import Definition
from medformula.model import Model
from medformula.results.fit import Result
from medformula.results.scan import ScanResult
from medformula.simulation.example import example_data

_DEMO = """
M = starts_with("cg")
M ~ smoking + age + sex
fev1 ~ smoking + M + covariates
"""


def tell(message: str) -> None:
    print(f"medformula: {message}", file=sys.stderr)


def demo(given: Namespace) -> None:
    cohort = example_data()
    print(f"A simulated cohort: smoking -> methylation -> lung function (FEV1).\n{_DEMO}")
    Model(_DEMO, data=cohort).fit().summary().show()
    truth = ", ".join(f"{name} {size:g}" for name, size in cohort.attrs["true_effects"].items())
    print(f"\nTrue effects in this simulation: {truth}.")


def fit(given: Namespace) -> None:
    _check_output(given)
    _deliver(_model(given).fit(**_chosen(given, FITTING)), given)


def scan(given: Namespace) -> None:
    _check_output(given)
    _deliver(_model(given).scan(given.sets, **_chosen(given, FITTING + SCANNING)), given)


def _chosen(given: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(given, name) for name in names if getattr(given, name) is not None}


def _check_output(given: Namespace) -> None:
    """Before any long work."""
    check_alpha(given.alpha)
    given.format = choose_format(given.format, given.output)
    if given.output is None:
        return
    check_writable(given.output)
    for name in ("data", "model", "mediators", "sets", "mapping", "checkpoint"):
        path = getattr(given, name, None)
        if path is not None and Path(path).resolve() == Path(given.output).resolve():
            raise MedformulaError(f"--output would replace the {name} file {path}. Choose another.")


def _model(given: Namespace) -> Model:
    lines = [*([read_model(given.model)] if given.model else []), *given.statements]
    if not lines:
        raise MedformulaError(
            "There is no model. Give its statements, each in quotes, or --model FILE."
        )
    if (given.mediators is None) != (given.id is None):
        raise MedformulaError(
            "--mediators and --id go together: --id names the column that pairs the two files."
        )
    options = {"context": {"np": np}, **_chosen(given, MODELLING)}
    if given.mediators is None:
        return Model(*lines, data=read_table(given.data, **_chosen(given, READING)), **options)
    data = read_table(given.data, text_columns=[given.id], **_reading(given, given.data))
    data = data.set_index(pd.Index(_ids(data, given.id, given.data)))
    # A statement may define M itself, from the table: M = log(mediators).
    defined = {each.left.name for each in parse(lines) if isinstance(each, Definition)}
    name, table = "mediators" if "M" in defined else "M", _mediators(given, data.index)
    model = Model(*lines, data=data, groups={name: table}, **options)
    used = model._compiled.mediator_names
    if not (used.isin(table.columns).any() or used.isin(table.index).any()):
        raise MedformulaError(
            f"None of the model's mediators ({listing(used, 3)}) is from {given.mediators}. Call "
            "that table M, or pick from it: M = mediators & starts_with('...')."
        )
    return model


def _reading(given: Namespace, path: str) -> dict[str, Any]:
    """With two files, an option goes to those that it suits; if neither, it fails on the first."""
    suited = {*options_for(given.data), *options_for(given.mediators)}
    chosen = _chosen(given, READING)
    return {k: value for k, value in chosen.items() if k in options_for(path) or k not in suited}


def _mediators(given: Namespace, subjects: pd.Index) -> pd.DataFrame:
    reading = _reading(given, given.mediators)
    try:
        table = read_table(given.mediators, text_columns=[given.id], **reading)
    except DataError:
        # With no such column, the subjects may head the columns, and the features the rows.
        table = read_table(given.mediators, **reading)
        if not table.columns[1:].isin(subjects).any():
            raise
        return table.iloc[:, 1:].set_axis(table.iloc[:, 0].astype(str).tolist())
    return table.drop(columns=given.id).set_axis(_ids(table, given.id, given.mediators))


def _ids(table: pd.DataFrame, column: str, path: str) -> list[str]:
    ids = table[column]
    if isinstance(ids, pd.DataFrame):
        raise DataError(f"{path} has several columns called {column!r}. Rename all but one.")
    if ids.isna().any():
        raise DataError(f"{path} has rows with no {column!r}. Fill them in, or remove them.")
    # A program that holds the id 1001 as a float writes 1001.0.
    return [as_label(each, was_number=True) for each in ids.astype(str)]


def _deliver(result: Result | ScanResult, given: Namespace) -> None:
    if given.format == "csv":  # a table has no room for them, and they must not be lost
        for note in result.notes:
            tell(f"note: {note}")
    if given.output is not None:
        write_atomically(
            given.output, render(result, given.format, given.alpha, given.exponentiate)
        )
    elif given.format == "text":
        result.summary(given.alpha).show()
    else:
        sys.stdout.flush()
        sys.stdout.buffer.write(
            render(result, given.format, given.alpha, given.exponentiate).encode()
        )
