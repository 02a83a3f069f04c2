"""Which files a command is to write, and in which formats. It is settled before any long work."""

from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

from medformula.cli.arguments import FILES, SUMMARIES, TABLES
from medformula.common.arguments import check_alpha
from medformula.common.wording import listing
from medformula.errors import MedformulaError
from medformula.files import check_writable
from medformula.files.source import extension
from medformula.report.article.writing import report_ending
from medformula.report.content.cells import check_digits

# The formats that suit each ending. The first is its default.
_BY_EXTENSION = {
    ".csv": ("csv",),
    ".json": ("json",),
    ".html": ("report", "html"),
    ".htm": ("report", "html"),
    ".docx": ("docx", "report"),
    ".xlsx": ("xlsx",),
    ".tex": ("latex", "tabular"),
    ".md": ("markdown",),
}
_NOT_WRITTEN = ".xls .ods .tsv .gz .parquet .rds .pdf .doc .odt .rtf .pptx .png .svg"


class Target(NamedTuple):
    path: str | None
    """None for the standard output."""
    format: str


def targets(given: Namespace) -> list[Target]:
    check_alpha(given.alpha)
    check_digits(given.digits)
    found = [Target(path, _format(given, path)) for path in given.output or [None]]
    found += [Target(given.report, "report")] * (given.report is not None)
    formats, rounded = {each.format for each in found}, (*TABLES, "report")
    if given.digits is not None and formats.isdisjoint(rounded):
        raise MedformulaError(f"--digits applies to the formats {listing(rounded)}. Leave it out.")
    if given.details and formats.isdisjoint(SUMMARIES):
        raise MedformulaError(
            f"--details applies to the formats {listing(SUMMARIES)}. Leave it out."
        )
    if given.proportion and given.command == "fit" and formats == {"csv"}:
        raise MedformulaError("A fit's csv has no proportion mediated. Leave out --proportion.")
    if extension(given.single_mediators or "a.csv") not in (".csv", ".xlsx"):
        raise MedformulaError("--single-mediators writes a .csv or an .xlsx file.")
    _check_places(given)
    for path, form in found:
        if path is not None and form == "report":
            report_ending(path)
    return found


def _format(given: Namespace, path: str | None) -> str:
    ending = Path(path or "").suffix.lower()
    suited = _BY_EXTENSION.get(ending, ())
    if given.format is None and ending in _NOT_WRITTEN.split():
        raise MedformulaError(
            f"{ending} files are not written. Use .txt, {', '.join(_BY_EXTENSION)}, or --format."
        )
    if given.format and suited and given.format not in suited and len(given.output) > 1:
        raise MedformulaError(
            f"--format {given.format} holds for every output, and does not suit {path}. Leave it "
            "out, and each file's ending will choose."
        )
    form = given.format or (suited[0] if suited else "text")
    return "html" if (given.command, form) == ("calibrate", "report") else form


def _check_places(given: Namespace) -> None:
    named = ((name, getattr(given, name, None)) for name in (*FILES, "model", "checkpoint"))
    taken = {Path(path).resolve(): name for name, path in named if path is not None}
    outputs = [("output", path) for path in dict.fromkeys(given.output or ())]
    outputs += [("report", given.report), ("single-mediators", given.single_mediators)]
    for flag, path in outputs:
        if path is not None:
            check_writable(path)
            if name := taken.get(place := Path(path).resolve()):
                raise MedformulaError(
                    f"--{flag} would replace the {name} file {path}. Choose another."
                )
            taken[place] = flag
