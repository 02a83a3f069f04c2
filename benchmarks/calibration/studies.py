"""Each study, as a function from a share of the full number of replications to a table."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from benchmarks.calibration import designs
from benchmarks.calibration.cells import BOTH, Cell, rates, run
from medformula.inference import Options

WITH_UNBALANCED = {**BOTH, "unbalanced": Options(balance=False)}


def size(share: float) -> pd.DataFrame:
    task = partial(rates, designs.structural, replications=round(500 * share))
    return run("Size", task, designs.null_settings())


def power(share: float) -> pd.DataFrame:
    task = partial(rates, designs.structural, replications=round(500 * share))
    return run("Power", task, designs.power_settings())


def plasmodes(share: float) -> pd.DataFrame:
    return run("Plasmodes", partial(_plasmode_rates, share), designs.plasmode_cells())


def twists(share: float) -> pd.DataFrame:
    return run("Twists", partial(_plasmode_rates, share), designs.twisted_cells())


def harder(share: float) -> pd.DataFrame:
    return run("Harder", partial(_plasmode_rates, share), designs.harder_cells())


def _plasmode_rates(share: float, cell: Cell) -> Cell:
    # Balancing was added for θ that lines up with β, so those cells show what it changes.
    fits = WITH_UNBALANCED if cell["theta"] in ("aligned", "scattered") else BOTH
    return rates(designs.plasmode, cell, round(share * (1000 if cell["p"] < 400 else 500)), fits)


STUDIES: dict[str, Callable[[float], pd.DataFrame]] = {
    study.__name__: study for study in (size, power, plasmodes, twists, harder)
}
