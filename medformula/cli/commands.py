"""What each command does."""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import pandas as pd

from medformula.cli import output
from medformula.cli.arguments import FITTING, RESAMPLING, RUNNING, SCANNING, TABLES, chosen
from medformula.cli.inputs import annotation, model_of
from medformula.cli.messages import tell
from medformula.cli.targets import Target, targets
from medformula.common.wording import listing
from medformula.errors import MedformulaError
from medformula.files import write_atomically
from medformula.files.convert import convert as convert_text
from medformula.model import Model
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
    wanted = targets(given)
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
    _deliver(result, wanted, given, also)
    if given.single_mediators:
        write_atomically(given.single_mediators, output.single_mediators(result, given))


def scan(given: Namespace) -> None:
    wanted = targets(given)
    model, sets, mapping = model_of(given), annotation(given, "sets"), annotation(given, "mapping")
    _deliver(model.scan(sets, mapping=mapping, **chosen(given, FITTING + SCANNING)), wanted, given)


def each(given: Namespace) -> None:
    wanted = targets(given)
    _deliver(model_of(given).each(**chosen(given, FITTING + RUNNING)), wanted, given)


def grid(given: Namespace) -> None:
    wanted, axes = targets(given), {}
    for name, entries in chosen(given, ("outcomes", "exposures", "covariates")).items():
        axes[name] = dict(entries)
        if len(axes[name]) < len(entries):
            raise MedformulaError(f"Two of --{name} have the same label. Give each its own.")
    outcomes: dict[str, Any] = {
        label: (text, {}) for label, text in axes.get("outcomes", {}).items()
    }
    for option in ("subset", "family"):
        for label, value in getattr(given, f"outcome_{option}"):
            if label not in outcomes:
                raise MedformulaError(
                    f"--outcome-{option} names {label!r}, and --outcomes does not."
                )
            outcomes[label][1][option] = value
    models = model_of(given).grid(**axes | {"outcomes": outcomes or None}, by=given.by)
    run = models.each if given.each else models.fit
    _deliver(run(**chosen(given, FITTING + RUNNING)), wanted, given)


def calibrate(given: Namespace) -> None:
    wanted = targets(given)
    result = model_of(given).fit(**chosen(given, FITTING))
    for note in result.notes:  # no summary of the fit will show them
        tell(f"note: {note}")
    _deliver(result.calibrate(alpha=given.alpha, **chosen(given, RESAMPLING)), wanted, given)


def convert(given: Namespace) -> None:
    options = {name: value for name, value in vars(given).items() if value is not None}
    del options["command"]
    matrix = convert_text(**options)
    (n, p), subjects, names = matrix.shape, matrix.index, matrix.columns
    print(
        f"Wrote {given.target}: {n:,} subjects ({listing(subjects[:3], 3, n)}) and {p:,} mediators "
        f"({listing(names[:3], 3, p)}), as {matrix.source.dtype}."
    )


def _deliver(
    found: output.Found, wanted: list[Target], given: Namespace, also: Sequence[pd.DataFrame] = ()
) -> None:
    # A table has no room for them, and they must not be lost.
    if all(target.format in ("csv", *TABLES) for target in wanted):
        for note in found.notes:
            tell(f"note: {note}")
    for target in wanted:
        output.write(found, target, given, also)
