"""A model from arrays. It is written out as a `Source`, so it meets the very same checks."""

from collections import Counter
from dataclasses import replace
from typing import Any

import pandas as pd

from medformula.common.wording import listing, quote
from medformula.compiler.build import compile_model
from medformula.compiler.compiled import Compiled
from medformula.compiler.data.adapters import as_store, from_columns, is_frame
from medformula.compiler.data.alignment import is_default
from medformula.compiler.data.store import ColumnStore
from medformula.compiler.inputs import Source
from medformula.equations.families import FAMILIES, GAUSSIAN
from medformula.errors import DataError
from medformula.files.formats.annotated import features_of, is_annotated

_LETTERS = {"exposure": "A", "mediators": "M", "outcome": "Y", "covariates": "C"}


def compile_arrays(
    exposure: Any,
    mediators: Any,
    outcome: Any,
    covariates: Any = None,
    *,
    missing: str = "drop",
    max_missing: float | None = None,
    impute: Any = None,
    family: str | None = None,
    case_control: bool = False,
    weights: Any = None,
    prevalence: float | None = None,
) -> Compiled:
    """Compile a model from vectors and tables that have a row for each subject.

    Columns without names are called A, M, Y and C, or A_0, A_1, … in a matrix.
    """
    given = {"exposure": exposure, "mediators": mediators, "outcome": outcome}
    given |= {} if covariates is None else {"covariates": covariates}
    tables: dict[str, ColumnStore] = {}
    for role, value in given.items():
        n_rows = tables["exposure"].n_rows if tables else None
        tables[role] = _read(value, role, _free(_LETTERS[role], _own_names(given)), n_rows)
    index = _check_rows(tables)
    block = tables.pop("mediators")
    names = [name for table in tables.values() for name in table.names]
    repeats = [name for name, times in Counter(names).items() if times > 1]
    if repeats := repeats or [name for name in names if name in block.positions]:
        raise DataError(
            f"Column names are repeated among the inputs: {listing(map(repr, repeats))}. A column "
            "has one role: drop it from the others, or rename it."
        )
    columns = [t.column(at).array for t in tables.values() for at in range(len(t.names))]
    group = _free("M", set(names))
    right = [name for role in tables if role != "outcome" for name in tables[role].names]
    terms = " + ".join(map(quote, right))
    left = _left(tables["outcome"], FAMILIES.get(str(family), GAUSSIAN).needs_times)
    source = Source(
        lines=(f"{group} ~ {terms}", f"{left} ~ {terms} + {group}"),
        data=replace(from_columns(names, columns), index=index),
        groups={group: replace(block, index=None)},
        exposure=tuple(tables["exposure"].names),
        missing=missing,
        max_missing=max_missing,
        impute=impute,
        from_arrays=True,
        family=family,
        case_control=case_control,
        weights=weights,
        prevalence=prevalence,
    )
    return compile_model(source)


def _left(outcome: ColumnStore, is_timed: bool) -> str:
    if len(outcome.names) not in ((2, 3) if is_timed else (1,)):
        wanted = "two columns, the time and the event" if is_timed else "one column"
        advice = (
            " With delayed entry it is three: the entry, the exit and the event."
            if is_timed
            else " Fit one model for each; for a time and an event, pass family='cox'."
        )
        raise DataError(f"outcome= must be {wanted}, not {outcome!r}.{advice}")
    names = [quote(name) for name in outcome.names]
    if is_timed and outcome.column(0).dtype == bool:  # scikit-survival has the event first
        names.append(names.pop(0))
    return f"Surv({', '.join(names)})" if is_timed else names[0]


def _own_names(given: dict[str, Any]) -> set[str]:
    names: set[Any] = set()
    for role, value in given.items():
        if role != "mediators":
            labels = getattr(value, "column_names", value.columns) if is_frame(value) else []
            names.update(map(str, labels), [str(getattr(value, "name", ""))])
    return names


def _free(name: str, taken: set[str]) -> str:
    return _free(f"{name}_", taken) if name in taken else name


def _read(value: Any, role: str, letter: str, n_rows: int | None) -> ColumnStore:
    try:
        table = as_store(features_of(value) if is_annotated(value) else value, letter, n_rows)
    except DataError as error:
        raise DataError(f"{role}=: {error}") from None
    if isinstance(value, pd.DataFrame) and is_default(value.columns):
        table = replace(table, names=[f"{letter}_{name}" for name in table.names])
    if table.names == [f"{letter}_0"] and role in ("exposure", "outcome"):
        table = replace(table, names=[letter], stem=None)
    if role != "covariates" and not table.names:
        raise DataError(f"{role}= has no columns. Give at least one.")
    return table


def _check_rows(tables: dict[str, ColumnStore]) -> pd.Index | None:
    """The index that the pandas inputs share, if there are any."""
    if len({table.n_rows for table in tables.values()}) > 1:
        sizes = listing(f"{role} has {table.n_rows:,}" for role, table in tables.items())
        raise DataError(
            f"The inputs need the same number of rows, one for each subject, but {sizes}. "
            "Transpose a matrix that has its subjects in columns."
        )
    indexes = [(role, table.index) for role, table in tables.items() if table.index is not None]
    for role, index in indexes[1:]:
        if not index.equals(indexes[0][1]):
            raise DataError(
                f"The indexes of {indexes[0][0]} and {role} differ, so their rows may not be the "
                f"same subjects. Align them, as with {role}.loc[{indexes[0][0]}.index]; or, if "
                "the rows are in the same order, pass the values with .to_numpy()."
            )
    return indexes[0][1] if indexes else None
