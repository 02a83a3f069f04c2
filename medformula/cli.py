"""The `medformula` command."""

import argparse
from collections.abc import Sequence

import medformula as mf

_DEMO = """
M = starts_with("cg")
M ~ smoking + age + sex
fev1 ~ smoking + M + covariates
"""


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="medformula", description="Mediation analysis.")
    parser.add_argument("--version", action="version", version=f"medformula {mf.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="fit a simulated cohort, and print the summary")
    parser.parse_args(arguments)
    cohort = mf.example_data()
    print(f"A simulated cohort: smoking -> methylation -> lung function (FEV1).\n{_DEMO}")
    mf.Model(_DEMO, data=cohort).fit().summary().show()
    truth = ", ".join(f"{name} {size:g}" for name, size in cohort.attrs["true_effects"].items())
    print(f"\nThe true effects in this simulation: {truth}.")
    return 0
