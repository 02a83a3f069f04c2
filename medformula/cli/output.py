"""A result in each of the command line's formats."""

import json
import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from medformula._version import __version__
from medformula.analysis.findings import by_evidence
from medformula.cli.arguments import TABLES, chosen
from medformula.cli.targets import Target
from medformula.files import csv_text, write_atomically
from medformula.files.source import extension
from medformula.inference.testing.proportion import LOG
from medformula.report.content.mediators import mediator_sheets
from medformula.report.formats.excel import workbook
from medformula.report.summary import Summary
from medformula.results.calibration import Calibration
from medformula.results.fit import Result
from medformula.results.many import ManyTests
from medformula.results.scan import ScanResult

_JSON_VERSION = 1
_ABOUT = ("replications", "failed", "seed", "resampled", "reference", "warnings")

Found = Result | ScanResult | ManyTests | Calibration
Frames = Sequence[pd.DataFrame]


def write(found: Found, target: Target, given: Namespace, also: Frames) -> None:
    path, form = target
    if path is None and form == "text":
        _summary(found, given, also).show()
        return
    if not isinstance(found, Calibration) and given.exponentiate:
        found.tidy(exponentiate=True)  # for its error, if the effects are no ratios
    content: str | bytes | None
    if form == "report" and not isinstance(found, Calibration):  # it writes its own file
        content = found.report(
            path, alpha=given.alpha, digits=given.digits, **_keywords(given, also)
        )
    else:
        content = _render(found, form, given, also)
    if content is None:
        return
    if path is not None:
        write_atomically(path, content)
    else:
        sys.stdout.flush()
        sys.stdout.buffer.write(content.encode() if isinstance(content, str) else content)


def _keywords(given: Namespace, also: Frames = ()) -> dict[str, Any]:
    """Those that were given. Each kind of result takes some of them only."""
    return chosen(given, ("proportion", "within")) | ({"also": list(also)} if also else {})


def _summary(found: Found, given: Namespace, also: Frames) -> Summary:
    if isinstance(found, Calibration):
        return found.summary()
    details: dict[str, Any] = {"details": True} if given.details else {}
    return found.summary(given.alpha, **details, **_keywords(given, also))


def _render(found: Found, form: str, given: Namespace, also: Frames) -> str | bytes:
    if form in ("csv", "json"):
        return _figures(found, form, given, also)
    if form not in TABLES:
        return getattr(_summary(found, given, also), f"as_{form}")().rstrip("\n") + "\n"
    if isinstance(found, Calibration):
        is_word = form == "docx"
        return found.summary()._as_word() if is_word else workbook({"Scenarios": found.tidy()})
    alpha, digits = given.alpha, given.digits
    if isinstance(found, ScanResult) and form == "xlsx":
        table = found.tidy(alpha, exponentiate=given.exponentiate)
        every = found.table(alpha, digits=digits, top=len(table))._document
        return workbook({"Table": every, "Figures": table.sort_values("p_value", kind="stable")})
    ending = ".tex" if form == "tabular" else f".{form}"
    return found.table(alpha, digits=digits, **_keywords(given, also))._content(ending)


def single_mediators(result: Result, given: Namespace) -> str | bytes:
    table = by_evidence(result.mediators(test=True, alpha=given.alpha))
    if extension(given.single_mediators) == ".xlsx":
        return workbook(mediator_sheets(table, result._analysis, given.alpha))
    return csv_text(table.reset_index())


def _figures(found: Found, form: str, given: Namespace, also: Frames) -> str:
    if isinstance(found, Calibration):
        table, content = found.tidy(), {}
    else:
        own = _keywords(given) if isinstance(found, ManyTests) else {}
        table = found.tidy(given.alpha, exponentiate=given.exponentiate, **own)
        content = {"exponentiated": given.exponentiate}
    if form == "csv" and also:
        tables = {"effects": table} | {each.attrs["kind"]: each for each in also}
        table = pd.concat(tables, names=["table"]).reset_index("table")
    if form == "csv":
        return csv_text(table)
    content = _as_json(found, table, given.alpha, given.proportion or LOG) | content
    for each in also:
        about = {name: each.attrs[name] for name in _ABOUT if name in each.attrs}
        content[each.attrs["kind"]] = about | {"effects": _rows(each)}
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def _as_json(result: Found, table: pd.DataFrame, alpha: float, scale: str) -> dict[str, Any]:
    rows = _rows(table)
    about = {"format_version": _JSON_VERSION, "medformula": __version__, "alpha": alpha}
    if isinstance(result, ScanResult):
        return about | {"sets": rows, "notes": result.notes}
    if isinstance(result, ManyTests):
        return about | {"effects": rows, "notes": result.notes}
    if isinstance(result, Calibration):
        names = ("detectable_effect", "adjusted_p_value")
        (figures,) = _rows(pd.DataFrame([{name: getattr(result, name) for name in names}]))
        return about | figures | {"scenarios": rows, "notes": result.notes}
    return about | {
        "nobs": result.nobs,
        "n_mediators": result.n_mediators,
        "family": result.family,
        "n_events": result.n_events,
        "method": result.method,
        "cov_type": result.cov_type,
        "test": vars(result.test),
        "effects": rows,
        "proportion_mediated": _rows(result.proportion(scale, alpha=alpha).reset_index()),
        "proportion_scale": scale,
        "notes": result.notes,
    }


def _rows(table: pd.DataFrame) -> Any:
    return (
        table.astype(object)
        .where(table.notna() & ~table.isin([np.inf, -np.inf]), None)
        .to_dict("records")
    )
