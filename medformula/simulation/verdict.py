"""What a calibration's rates amount to."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from medformula.common.arrays import Floats, Mask
from medformula.notes import Note
from medformula.notes import runs as say
from medformula.simulation.rates import adjusted_to_nulls, too_high, unclear

POWER = 0.8
PLANTED = "planted effect"


@dataclass(frozen=True, eq=False)
class Trials:
    """What a calibration found."""

    table: pd.DataFrame
    """A row for each scenario."""
    term: str
    """The exposure term for which effects were planted."""
    alpha: float
    failed: int
    """The number of data sets that could not be fitted."""
    p_value: float = np.nan
    """Of the user's own fit."""
    null_p_values: tuple[Floats, ...] = ()
    ratio: str | None = None
    """What the effects are logs of."""
    label: str | None = None
    """The term in the user's words."""
    superseded: tuple[Note, ...] = ()
    """If an earlier release stored it: why today's trials would differ."""


class Verdict(NamedTuple):
    nulls: pd.DataFrame
    planted: pd.DataFrame
    detectable_effect: float
    adjusted_p_value: float
    is_clear: bool
    notes: tuple[Note, ...]

    @classmethod
    def of(cls, trials: Trials) -> "Verdict":
        table, alpha = trials.table, trials.alpha
        planted, high = (table["scenario"] == PLANTED).to_numpy(), _too_high(table, alpha)
        names = np.where(
            planted, [f"an effect of {e:g}" for e in table["effect"]], table["scenario"]
        )
        notes = [
            say.errs_too_often(r, tuple(names[bad].tolist()))
            for r, bad in high.items()
            if bad.any()
        ]
        adjusted = np.nan
        if nulls := [each for each in trials.null_p_values if len(each)]:
            cutoff, adjusted = adjusted_to_nulls(trials.p_value, nulls, alpha)
            if high["rejection_rate"].any():
                notes.append(say.level_fails(cutoff, alpha, trials.p_value, adjusted))
        if trials.failed:
            notes.append(say.failed_replications(trials.failed))
        notes += trials.superseded
        effect, is_clear = detectable_effect(table, alpha), not undecided(table, alpha).any()
        return cls(table[~planted], table[planted], effect, adjusted, is_clear, tuple(notes))


def undecided(table: pd.DataFrame, alpha: float) -> Mask:
    """The scenarios with a rate that is neither clearly sound nor clearly too high."""
    runs, high = table["replications"].to_numpy(), _too_high(table, alpha)
    open_ = [unclear(rates, runs, alpha) & ~high[name] for name, rates in _errors(table).items()]
    return np.logical_or.reduce(open_)


def _too_high(table: pd.DataFrame, alpha: float) -> dict[str, Mask]:
    runs, checks = (
        table["replications"].to_numpy(),
        (table["scenario"] != PLANTED).sum() + 2 * len(table),
    )
    return {name: too_high(rates, runs, alpha, checks) for name, rates in _errors(table).items()}


def _errors(table: pd.DataFrame) -> dict[str, Floats]:
    return {
        "rejection_rate": np.where(table["scenario"] != PLANTED, table["rejection_rate"], 0.0),
        "coverage": 1 - table["coverage"].to_numpy(),
        "direct_coverage": 1 - table["direct_coverage"].to_numpy(),
    }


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
