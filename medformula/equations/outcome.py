"""The left side of the outcome equation."""

from dataclasses import dataclass, replace

import numpy as np

from medformula.common.arrays import Ints, Mask
from medformula.equations.families import GAUSSIAN, Family, Observed


@dataclass(frozen=True, eq=False)
class Outcome(Observed):
    """What was observed on each row, and the family of models that describes it."""

    family: Family = GAUSSIAN

    @property
    def needs_robust_errors(self) -> bool:
        return self.family.needs_robust_errors(self.two_valued)

    @property
    def n_events(self) -> int | None:
        return None if self.family.is_linear else round(float(self.values.sum()))

    def median_follow_up(self, rows: Mask | slice = slice(None)) -> float:
        """By the reverse Kaplan–Meier method, from entry. NaN if too few are censored for it."""
        assert self.time is not None
        lengths = self.time if self.entry is None else self.time - self.entry
        times, tie, leaving = np.unique(lengths[rows], return_inverse=True, return_counts=True)
        censored = np.bincount(tie, 1 - self.values[rows])
        followed = np.cumprod(1 - censored / leaving[::-1].cumsum()[::-1])
        reached, passed = (times[followed <= 0.5 + margin] for margin in (1e-9, -1e-9))
        if not len(reached):
            return np.nan
        # Where the curve rests at one half, the median is the middle of that stretch.
        return float(reached[0] + (passed[0] if len(passed) else times[-1])) / 2

    def on_rows(self, rows: Ints) -> "Outcome":
        arrays = {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **{name: each[rows] for name, each in arrays.items()})  # type: ignore[arg-type]
