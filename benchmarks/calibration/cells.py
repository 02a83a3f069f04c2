"""Run the cells of a study: many data sets from one design, each fitted in several ways."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from medformula import MedformulaError
from medformula.common.arrays import Floats, Mask
from medformula.equations import Equations
from medformula.inference import EFFECTS, Estimate, Options, estimate
from medformula.inference.estimands.mediators import exposure_tests, outcome_tests, q_values
from medformula.mediators import as_source
from medformula.parallel.progress import progress_bar

Cell = dict[str, Any]
BOTH = {"default": Options(), "published": Options("published")}


@dataclass(frozen=True)
class Sample:
    mediators: Floats
    equations: Equations
    indirect: Floats
    direct: Floats
    theta: Floats | None = None
    beta: Floats | None = None


def generator(cell: Cell) -> np.random.Generator:
    """Seeded by the cell's description, so a cell gives the same figures in any study."""
    return np.random.default_rng(zlib.crc32(repr(sorted(cell.items())).encode()))


class Tally:
    """The fits of one cell by one method. With several exposures, coverage is their mean."""

    def __init__(self) -> None:
        self.failed = 0
        self._rows: list[Sequence[float]] = []

    def fit(self, sample: Sample, options: Options) -> None:
        """A fit that ends in an error is counted, and left out."""
        try:
            found = estimate(sample.mediators, sample.equations, options)
        except MedformulaError:
            self.failed += 1
            return
        truth = np.array([sample.indirect, sample.direct, sample.indirect + sample.direct])
        effects = found.effects.of(*EFFECTS)
        errors = effects.values - truth.ravel()
        covered = (np.abs(errors) <= effects.margins(0.05)).reshape(truth.shape).mean(axis=1)
        self.add(found.test.pvalue < 0.05, covered, effects.std_errors[0], errors[0])

    def add(self, rejects: bool, covered: Floats, std_error: float, error: float) -> None:
        """`covered` is for the three effects, and the two errors are the indirect effect's."""
        self._rows.append((rejects, *covered, std_error, error))

    @property
    def lowest_coverage(self) -> float:
        """Of the indirect and the direct effect."""
        return float(np.mean(self._rows, axis=0)[1:3].min()) if self._rows else 0.0

    def figures(self, name: str) -> Cell:
        """`se` is the median standard error, and `se_sd` the mean one over the real spread."""
        table = pd.DataFrame(self._rows, columns=["rejects", *EFFECTS, "se", "error"], dtype=float)
        figures = table.drop(columns="error").mean().to_dict()
        figures["se_sd"] = figures["se"] / table["error"].std()
        figures |= {"se": table["se"].median(), "failed": self.failed}
        return {f"{name}_{key}": value for key, value in figures.items()}


def rates(
    draw: Callable[..., Sample],
    cell: Cell,
    replications: int,
    fits: Mapping[str, Options] = BOTH,
    may_stop: bool = False,
) -> Cell:
    """For each way of fitting: how often it rejects at 5%, and how often its intervals cover.

    A cell that `may_stop` does so early if its coverage is clearly above the target by then.
    """
    rng, tallies = generator(cell), {name: Tally() for name in fits}
    enough = {replications // 3: 0.97, 2 * replications // 3: 0.955} if may_stop else {}
    for done in range(replications):
        if done in enough and all(t.lowest_coverage >= enough[done] for t in tallies.values()):
            replications = done
            break
        sample = draw(rng, **cell)
        for name, options in fits.items():
            tallies[name].fit(sample, options)
    row = {**cell, "replications": replications}
    for name, tally in tallies.items():
        row |= tally.figures(name)
    return row


def run(
    label: str, task: Callable[[Cell], Cell | list[Cell]], cells: Sequence[Cell]
) -> pd.DataFrame:
    """A task gives one row of results, or several."""
    rows: list[Cell] = []
    with progress_bar(label, len(cells)) as advance:
        results = Parallel(-1, return_as="generator", batch_size=1)(map(delayed(task), cells))
        for done, found in enumerate(results, 1):
            rows += found if isinstance(found, list) else [found]
            advance(done)
    return pd.DataFrame(rows)


def discoveries(
    mediators: Floats,
    equations: Equations,
    found: Estimate,
    robust: bool,
    rules: Sequence[Callable[[Floats, Floats], Floats]] = (q_values,),
) -> Mask:
    """The single mediators of the first term whose q-value is below 0.05; a row for each rule."""
    fitted = as_source(mediators), equations, found, robust
    beta = exposure_tests(*fitted).p_values
    theta = outcome_tests(*fitted, beta, lambda _: None).p_values
    return np.squeeze([rule(beta[0], theta) < 0.05 for rule in rules])
