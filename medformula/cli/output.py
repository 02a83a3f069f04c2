"""A result in each of the command line's formats."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from medformula._version import __version__
from medformula.analysis.tables import proportions_table
from medformula.cli.arguments import TABLES
from medformula.errors import MedformulaError
from medformula.files import csv_text
from medformula.results.fit import Result
from medformula.results.scan import ScanResult

_JSON_VERSION = 1
_ABOUT = ("replications", "failed", "seed", "resampled", "reference", "warnings")
_BY_EXTENSION = {
    ".csv": "csv",
    ".json": "json",
    ".html": "report",
    ".htm": "report",
    ".docx": "docx",
    ".xlsx": "xlsx",
    ".tex": "latex",
    ".md": "markdown",
}
_NOT_WRITTEN = (".xls", ".tsv", ".gz", ".parquet", ".pdf", ".doc")


def choose_format(asked: str | None, output: str | None) -> str:
    extension = Path(output or "").suffix.lower()
    if asked is None and extension in _NOT_WRITTEN:
        raise MedformulaError(
            f"{extension} files are not written. Use .txt, {', '.join(_BY_EXTENSION)}, or --format."
        )
    return asked or _BY_EXTENSION.get(extension, "text")


def keywords(also: Sequence[pd.DataFrame]) -> dict[str, Any]:
    """A scan has no further tables, and takes no keyword for them."""
    return {"also": list(also)} if also else {}


def render(
    result: Result | ScanResult,
    form: str,
    alpha: float,
    exponentiate: bool,
    digits: int | None,
    also: Sequence[pd.DataFrame] = (),
) -> str | bytes:
    table, more = result.tidy(alpha, exponentiate=exponentiate), keywords(also)
    if form == "report":
        return result.report(alpha=alpha, **more) or ""
    if form in TABLES:
        kind = ".tex" if form == "tabular" else f".{form}"
        return result.table(alpha, digits=digits, **more)._content(kind)
    if form == "csv" and also:
        tables = {"effects": table} | {each.attrs["kind"]: each for each in also}
        table = pd.concat(tables, names=["table"]).reset_index("table")
    if form == "csv":
        return csv_text(table)
    if form == "json":
        content = _as_json(result, table, alpha) | {"exponentiated": exponentiate}
        for each in also:
            about = {name: each.attrs[name] for name in _ABOUT if name in each.attrs}
            content[each.attrs["kind"]] = about | {"effects": _rows(each)}
        return json.dumps(content, indent=2, allow_nan=False) + "\n"
    return getattr(result.summary(alpha, **more), f"as_{form}")().rstrip("\n") + "\n"


def _as_json(result: Result | ScanResult, table: pd.DataFrame, alpha: float) -> dict[str, Any]:
    rows = _rows(table)
    about = {"format_version": _JSON_VERSION, "medformula": __version__, "alpha": alpha}
    if isinstance(result, ScanResult):
        return about | {"sets": rows, "notes": result.notes}
    return about | {
        "nobs": result.nobs,
        "n_mediators": result.n_mediators,
        "family": result.family,
        "n_events": result.n_events,
        "method": result.method,
        "cov_type": result.cov_type,
        "test": vars(result.test),
        "effects": rows,
        "proportion_mediated": _rows(proportions_table(result._analysis, alpha).reset_index()),
        "notes": result.notes,
    }


def _rows(table: pd.DataFrame) -> Any:
    return (
        table.astype(object)
        .where(table.notna() & ~table.isin([np.inf, -np.inf]), None)
        .to_dict("records")
    )
