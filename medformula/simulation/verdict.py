"""What a calibration's rates amount to."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from medformula.inference.checks.rates import too_high
from medformula.notes import Note
from medformula.notes import runs as say

POWER = 0.8
PLANTED = "planted effect"


class Verdict(NamedTuple):
    nulls: pd.DataFrame
    planted: pd.DataFrame
    detectable_effect: float
    notes: tuple[Note, ...]

    @classmethod
    def of(cls, table: pd.DataFrame, alpha: float, asked: int) -> "Verdict":
        planted, notes = table["scenario"] == PLANTED, tuple(_doubts(table, alpha, asked))
        return cls(table[~planted], table[planted], detectable_effect(table, alpha), notes)


def _doubts(table: pd.DataFrame, alpha: float, asked: int) -> Iterator[Note]:
    is_null, runs = (table["scenario"] != PLANTED).to_numpy(), table["replications"].to_numpy()
    names = np.where(is_null, table["scenario"], [f"an effect of {e:g}" for e in table["effect"]])
    errors = {
        "rejection_rate": np.where(is_null, table["rejection_rate"], 0.0),
        "coverage": 1 - table["coverage"].to_numpy(),
        "direct_coverage": 1 - table["direct_coverage"].to_numpy(),
    }
    for name, rates in errors.items():
        if (bad := too_high(rates, runs, alpha, is_null.sum() + 2 * len(table))).any():
            yield say.errs_too_often(name, tuple(names[bad].tolist()))
    if failed := int((asked - runs).sum()):
        yield say.failed_replications(failed)


def detectable_effect(table: pd.DataFrame, alpha: float) -> float:
    """Where the power first reaches 80%, interpolated on the probit scale; NaN if it never does."""
    planted = table[table["scenario"] == PLANTED].dropna(subset="rejection_rate")
    effects = [0.0, *planted["effect"]]
    rates = np.clip([alpha / 2, *planted["rejection_rate"]], 0.002, 0.998)
    if not (reached := np.flatnonzero(rates >= POWER)).size:
        return float("nan")
    around = slice(reached[0] - 1, reached[0] + 1)
    probit = NormalDist().inv_cdf
    return float(
        np.interp(probit(POWER), [probit(rate) for rate in rates[around]], effects[around])
    )
