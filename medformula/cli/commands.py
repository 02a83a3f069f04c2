"""What each command does."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from medformula.cli.arguments import FILES, FITTING, RESAMPLING, SCANNING, TABLES, chosen
from medformula.cli.inputs import annotation, model_of
from medformula.cli.messages import tell
from medformula.cli.output import choose_format, keywords, render
from medformula.common.arguments import check_alpha
from medformula.common.wording import listing
from medformula.errors import MedformulaError
from medformula.files import check_writable, csv_text, write_atomically
from medformula.files.source import extension
from medformula.model import Model
from medformula.report.content.paper import check_digits
from medformula.report.formats.office import frame_workbook
from medformula.results.fit import Result
from medformula.results.scan import ScanResult
from medformula.simulation.example import example_data

_DEMO = """
M = starts_with("cg")
M ~ smoking + age + sex
fev1 ~ smoking + M + covariates
"""


def demo(given: Namespace) -> None:
    cohort = example_data()
    print(f"A simulated cohort: smoking -> methylation -> lung function (FEV1).\n{_DEMO}")
    Model(_DEMO, data=cohort).fit().summary().show()
    truth = ", ".join(f"{name} {size:g}" for name, size in cohort.attrs["true_effects"].items())
    print(f"\nTrue effects in this simulation: {truth}.")


def fit(given: Namespace) -> None:
    _check_output(given)
    if (run := chosen(given, RESAMPLING)) and not (given.bootstrap or given.marginal):
        raise MedformulaError(
            f"{next(iter(run))}= is for --bootstrap and --marginal. Leave it out."
        )
    result, also = model_of(given).fit(**chosen(given, FITTING)), []
    if given.by_block:
        also.append(result.by_block(given.alpha, exponentiate=given.exponentiate))
    if given.bootstrap:
        also.append(result.bootstrap(alpha=given.alpha, exponentiate=given.exponentiate, **run))
    if given.marginal:
        also.append(result.marginal(alpha=given.alpha, **run))
    _deliver(result, given, also)
    if path := given.single_mediators:
        table = result.mediators(test=True, alpha=given.alpha).reset_index()
        write_atomically(path, (frame_workbook if extension(path) == ".xlsx" else csv_text)(table))


def scan(given: Namespace) -> None:
    _check_output(given)
    model, sets, mapping = model_of(given), annotation(given, "sets"), annotation(given, "mapping")
    _deliver(model.scan(sets, mapping=mapping, **chosen(given, FITTING + SCANNING)), given)


def _check_output(given: Namespace) -> None:
    """Before any long work."""
    check_alpha(given.alpha)
    given.format = choose_format(given.format, given.output)
    check_digits(given.digits)
    if given.digits is not None and given.format not in TABLES:
        raise MedformulaError(f"--digits applies to the formats {listing(TABLES)}. Leave it out.")
    if extension(getattr(given, "single_mediators", None) or "a.csv") not in (".csv", ".xlsx"):
        raise MedformulaError("--single-mediators writes a .csv or an .xlsx file.")
    taken = {name: getattr(given, name, None) for name in (*FILES, "model", "checkpoint")}
    for flag in ("output", "single_mediators"):
        if (target := getattr(given, flag, None)) is not None:
            check_writable(target)
            for name, path in taken.items():
                if path is not None and Path(path).resolve() == Path(target).resolve():
                    raise MedformulaError(
                        f"--{flag.replace('_', '-')} would replace the {name} file {path}. "
                        "Choose another."
                    )
            taken[flag] = target


def _deliver(
    result: Result | ScanResult, given: Namespace, also: Sequence[pd.DataFrame] = ()
) -> None:
    if given.format in ("csv", *TABLES):  # a table has no room for them, and they must not be lost
        for note in result.notes:
            tell(f"note: {note}")
    if given.output is None and given.format == "text":
        result.summary(given.alpha, **keywords(also)).show()
        return
    content = render(result, given.format, given.alpha, given.exponentiate, given.digits, also)
    if given.output is not None:
        write_atomically(given.output, content)
    else:
        sys.stdout.flush()
        sys.stdout.buffer.write(content.encode() if isinstance(content, str) else content)
