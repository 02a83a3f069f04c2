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
from medformula.inference.estimands.mediators import exposure_tests, outcome_tests, screened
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


def rates(
    draw: Callable[..., Sample],
    cell: Cell,
    replications: int,
    fits: Mapping[str, Options] = BOTH,
    may_stop: bool = False,
) -> Cell:
    """For each way of fitting: how often it rejects at 5%, and how often its intervals cover.

    With several exposures, coverage is the mean over them. Fits that end in an error are counted.
    A cell that `may_stop` does so early if its coverage is clearly above the target by then.
    """
    rng = generator(cell)
    outcomes: dict[str, list[Sequence[float]]] = {name: [] for name in fits}
    enough = {replications // 3: 0.97, 2 * replications // 3: 0.955} if may_stop else {}
    for done in range(replications):
        if done in enough and all(_lowest_coverage(o) >= enough[done] for o in outcomes.values()):
            replications = done
            break
        sample = draw(rng, **cell)
        truth = np.array([sample.indirect, sample.direct, sample.indirect + sample.direct])
        for name, options in fits.items():
            try:
                found = estimate(sample.mediators, sample.equations, options)
            except MedformulaError:
                continue
            effects = found.effects.of(*EFFECTS)
            covered = np.abs(effects.values - truth.ravel()) <= effects.margins(0.05)
            covered = covered.reshape(truth.shape).mean(axis=1)
            rejects = found.test.pvalue < 0.05
            outcomes[name].append((rejects, *covered, effects.std_errors[0]))
    row = {**cell, "replications": replications}
    for name, values in outcomes.items():
        table = pd.DataFrame(values, columns=["rejects", "indirect", "direct", "total", "se"])
        row |= {f"{name}_{key}": float(value) for key, value in table.mean().items()}
        row |= {f"{name}_se": table["se"].median(), f"{name}_failed": replications - len(table)}
    return row


def _lowest_coverage(outcomes: list[Sequence[float]]) -> float:
    """Of the indirect and the direct effect."""
    return float(np.mean(outcomes, axis=0)[1:3].min()) if outcomes else 0.0


def run(label: str, task: Callable[[Cell], Cell], cells: Sequence[Cell]) -> pd.DataFrame:
    rows = []
    with progress_bar(label, len(cells)) as advance:
        for row in Parallel(-1, return_as="generator", batch_size=1)(map(delayed(task), cells)):
            rows.append(row)
            advance(len(rows))
    return pd.DataFrame(rows)


def discoveries(mediators: Floats, equations: Equations, found: Estimate, robust: bool) -> Mask:
    """The single mediators of the first term whose q-value is below 0.05."""
    fitted = mediators, equations, found, robust
    beta = exposure_tests(*fitted).p_values
    return screened(beta[0], outcome_tests(*fitted, beta, lambda _: None).p_values) < 0.05
