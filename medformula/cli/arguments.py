"""The command line's grammar."""

import re
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Callable
from typing import Any, NoReturn

from medformula._version import __version__
from medformula.compiler.update.dimensions import AXES
from medformula.equations.families import OFFERED
from medformula.inference.options import METHOD_CHOICES, TESTS
from medformula.inference.testing.multiplicity import ADJUSTMENTS
from medformula.inference.testing.proportion import SCALES

TABLES = ("docx", "xlsx", "tabular")
SUMMARIES = ("text", "html", "latex", "markdown")
_FOR_ANY = (*SUMMARIES, "csv", "json", "docx", "xlsx")
FORMATS = (*_FOR_ANY, "tabular", "report")
FILES = ("data", "mediators", "sets", "mapping")
LAYOUT = ("names", "values", "prefix", "subjects_in")
READING = ("encoding", "sep", "decimal", "sheet", "header_row", "na_values")
MODELLING = (
    "exposure",
    "missing",
    "engine",
    "subset",
    "max_missing",
    "impute",
    "family",
    "case_control",
    "prevalence",
    "weights",
    "subject",
    "period",
)
FITTING = ("method", "test", "tau", "cov_type", "cluster", "survey_strata", "latent")
RESAMPLING = ("replications", "seed", "n_jobs")
RUNNING = ("n_jobs", "checkpoint")
SCANNING = ("gene_column", "min_size", "max_size", "adjust", "conditional", "random_sets", *RUNNING)


_READING: dict[str, dict[str, Any]] = {
    "encoding": {"metavar": "NAME", "help": "such as cp1252"},
    "sep": {"metavar": "CHARACTER", "help": "between cells, or 'tab'"},
    "decimal": {"metavar": "CHARACTER", "help": "the decimal mark"},
    "sheet": {"metavar": "NAME", "help": "a workbook's sheet, by name or from 1; or an R object"},
    "header-row": {"type": int, "metavar": "N", "help": "the row of column names, from 1"},
    "na-values": {"action": "append", "metavar": "CODE", "help": "means missing; repeatable"},
}


def chosen(given: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(given, name) for name in names if getattr(given, name) is not None}


def _label(text: str) -> tuple[str, str]:
    name, sign, label = text.partition("=")
    if not sign:
        raise ArgumentTypeError("write a name and its label, as in 'bmi=Body-mass index'")
    return name.strip(), label.strip()


def _entry(text: str) -> tuple[str, str]:
    """An equals sign within brackets is part of a formula."""
    found = re.fullmatch(r"([^=(]+)=(?!=)(.*)", text, re.DOTALL)
    return (found[1].strip(), found[2].strip()) if found else (text, text)


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"medformula: error: {message}. See {self.prog} --help.\n")


def make_parser() -> ArgumentParser:
    # Abbreviations are off, or a new flag could break a script that relies on one.
    parser = _Parser(
        prog="medformula", description="Mediation analysis with many mediators.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"medformula {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands.add_parser("demo", help="fit a simulated cohort, and print the summary")
    fit = commands.add_parser("fit", help="fit one model", allow_abbrev=False)
    scan = commands.add_parser("scan", help="fit it to many sets of mediators", allow_abbrev=False)
    each = commands.add_parser("each", help="fit it with each mediator alone", allow_abbrev=False)
    grid = commands.add_parser(
        "grid", help="fit it to several outcomes, exposures or subgroups", allow_abbrev=False
    )
    calibrate = commands.add_parser(
        "calibrate", help="check the test of one model on these data", allow_abbrev=False
    )

    _add_convert(
        commands.add_parser(
            "convert", help="make a .zarr folder of a large text matrix", allow_abbrev=False
        )
    )

    add = scan.add_argument_group("sets").add_argument
    add("--sets", required=True, metavar="FILE", help="a GMT file, or a table of sets and members")
    add("--mapping", metavar="FILE", help="a table from features to genes")
    add("--gene-column", metavar="COLUMN", help="the column of the mapping that has the genes")
    add("--min-size", type=int, metavar="N", help="leave out smaller sets")
    add("--max-size", type=int, metavar="N", help="leave out larger sets")
    add("--adjust", choices=list(ADJUSTMENTS), help="for the number of sets (bonferroni)")
    add("--conditional", action="store_true", help="each set's effect, given the other mediators")
    add("--random-sets", action=BooleanOptionalAction, help="set findings against 200 (yes)")
    _add_runner(scan, "1")
    _add_grid(grid.add_argument_group("grid (each is repeatable, as [LABEL=]TEXT)").add_argument)
    for command in (each, grid):
        _add_runner(command, "-1")
        _add_shared(command, FILES[:2])
        add = _add_output(command, has_effects=True)
        add("--proportion", choices=SCALES, help="the scale of the proportion mediated (log)")
        add("--within", action="append", choices=[*AXES, "term"], help="q-values in each (none)")
    _add_shared(fit, FILES[:2])
    _add_shared(scan, FILES)
    _add_shared(calibrate, FILES[:2])
    _add_output(scan, has_effects=True)
    _add_output(calibrate, has_effects=False)
    add = _add_output(fit, has_effects=True)
    add("--proportion", choices=SCALES, help="the scale of the proportion mediated (log)")
    add("--details", action="store_true", help="explanations and diagnostics in the summary")
    add("--single-mediators", metavar="FILE", help="test each mediator, and write a .csv or .xlsx")

    add = fit.add_argument_group("further tables").add_argument
    add("--by-block", action="store_true", help="each block's indirect effect")
    add("--bootstrap", action="store_true", help="percentile intervals, for a fit without a lasso")
    add("--marginal", action="store_true", help="risk differences and risk ratios")
    _add_run(add, "(2000 for --bootstrap, 1000 for --marginal)")
    add = calibrate.add_argument_group("simulation").add_argument
    _add_run(add, "of each scenario (200, and up to 1000 where a rate is unclear)")
    return parser


def _add_runner(command: ArgumentParser, cores: str) -> None:
    add = command.add_argument_group("run").add_argument
    add("--n-jobs", type=int, metavar="N", help=f"cores to use; -1 is all ({cores})")
    add("--checkpoint", metavar="FILE", help="keep what is finished here, and resume from it")


def _add_grid(add: Callable[..., object]) -> None:
    entry: dict[str, Any] = {"action": "append", "type": _entry, "metavar": "TEXT"}
    add("--outcomes", **entry, help="such as 'Stroke=Surv(years, stroke)'")
    add("--exposures", **entry, help="in place of the model's")
    add("--covariates", **entry, help="in place of the model's; '. + bmi' adds to them")
    own: dict[str, Any] = {"action": "append", "default": [], "type": _label}
    add("--outcome-subset", **own, metavar="LABEL=CONDITION", help="one outcome's further subset")
    add("--outcome-family", **own, metavar="LABEL=FAMILY", help="one outcome's own family")
    add("--by", metavar="COLUMN", help="of subgroups")
    add("--each", action="store_true", help="each mediator alone, and not all together")


def _add_convert(command: ArgumentParser) -> None:
    add = command.add_argument
    add("source", metavar="TEXT", help="with a line for each mediator, or for each subject")
    add("target", metavar="ZARR", help="the folder to make")
    add("--subjects-in", choices=["rows", "columns"], help="(detected)")
    add("--id", metavar="COLUMN", help="the column of subjects' ids (the first)")
    add("--names", metavar="COLUMN", help="the column that names the mediators (the first)")
    add("--text-columns", action="append", metavar="COLUMN", help="no measurements; repeatable")
    add("--dtype", choices=["float32", "float64"], help="(float32, which keeps seven digits)")
    add("--overwrite", action="store_true", help="replace a Zarr folder that is there")
    for name, settings in _READING.items():
        if name != "sheet":
            add(f"--{name}", **settings)


def _add_run(add: Callable[..., object], replications: str) -> None:
    add("--replications", type=int, metavar="N", help=replications)
    add("--seed", type=int, metavar="N", help="of the random draws (0)")
    add("--n-jobs", type=int, metavar="N", help="cores to use; -1 is all (-1)")


def _add_shared(command: ArgumentParser, files: tuple[str, ...]) -> None:
    command.add_argument("data", metavar="DATA", help="a table with one row for each subject")
    command.add_argument(
        "statements", metavar="STATEMENT", nargs="*", default=[], help="such as 'M ~ A + age'"
    )

    add = command.add_argument_group("model").add_argument
    add("--model", metavar="FILE", help="a file of statements")
    add("--mediators", metavar="FILE", help="a table of mediators, which the model calls M")
    add("--id", metavar="COLUMN", help="the column that pairs its subjects with those of DATA")
    add("--mediators-id", metavar="COLUMN", help="if --mediators calls that column otherwise")
    add("--names", metavar="COLUMN", help="the column of --mediators that names the features")
    add("--values", metavar="COLUMN", help="its measurements in long form; or its assay or layer")
    add("--prefix", metavar="TEXT", help="what stands before the ids in its headers")
    add("--subjects-in", choices=["rows", "columns"], help="where numbers name both")
    add("--lazy", action=BooleanOptionalAction, help="read the mediators in blocks (if large)")
    add("--exposure", action="append", metavar="TERM", help="may be repeated (the first term)")
    add("--family", choices=OFFERED, help="of the outcome (gaussian, or cox for Surv)")
    add("--case-control", action="store_true", help="rows were sampled on the outcome")
    add("--prevalence", type=float, metavar="SHARE", help="of cases in the population")
    add("--weights", metavar="COLUMN", help="sampling or inverse-probability weights")
    add("--subject", metavar="COLUMN", help="whose each row is; alone, it clusters the errors")
    add("--period", metavar="COLUMN", help="with --subject: rows are periods until an event")
    add("--subset", metavar="CONDITION", help="the rows to use, such as 'age > 50'")
    add("--missing", choices=["drop", "raise"], help="for rows with gaps (drop)")
    add("--max-missing", type=float, metavar="SHARE", help="leave out mediators with more gaps")
    add("--impute", choices=["median", "half_min"], help="fill the gaps in mediators")
    add("--engine", choices=["formulaic", "patsy"], help="for covariates (formulaic)")

    add = command.add_argument_group("fit").add_argument
    add("--method", choices=METHOD_CHOICES, help="(auto)")
    add("--test", choices=TESTS, help="for several exposure terms (auto)")
    add("--tau", type=float, help="the ridge on the variance (1)")
    add("--cov-type", choices=["nonrobust", "HC1", "cluster"], help="the standard errors")
    add("--latent", type=int, metavar="K", help="adjust for K factors of the mediators (0)")
    add("--cluster", metavar="COLUMN", help="cluster the standard errors")
    add("--survey-strata", metavar="COLUMN", help="--cluster then names the units within them")

    add = command.add_argument_group(
        "reading DATA and --mediators (all detected)",
        f"For one file alone, start with {', '.join(f'--{name}-' for name in files)}: "
        "--mediators-sep tab.",
    ).add_argument
    for name, settings in _READING.items():
        add(f"--{name}", **settings)
        hidden: dict[str, Any] = {**settings, "help": SUPPRESS}
        for role in files:
            add(f"--{role}-{name}", **hidden)


def _add_output(command: ArgumentParser, has_effects: bool) -> Any:
    add = command.add_argument_group("output").add_argument
    formats = FORMATS if has_effects else _FOR_ANY
    add("--output", "-o", action="append", metavar="FILE", help="repeatable (standard output)")
    add("--format", choices=formats, help="(as each output's extension says, or text)")
    add("--label", action="append", default=[], type=_label, metavar="NAME=TEXT", help="repeatable")
    add("--alpha", type=float, default=0.05, help="one less the level of the intervals (0.05)")
    command.set_defaults(report=None, digits=None, details=False, single_mediators=None)
    command.set_defaults(proportion=None, within=None)
    if has_effects:
        add("--report", metavar="FILE", help="also write the whole report, as .docx or .html")
        add("--digits", type=int, metavar="N", help="decimals in docx, xlsx, tabular and report")
        add("--exponentiate", action="store_true", help="ratios in csv and json, not their logs")
    return add
