"""The left side of the outcome equation."""

from dataclasses import dataclass, replace

import numpy as np

from medformula.common.arrays import Ints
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

    def on_rows(self, rows: Ints) -> "Outcome":
        arrays = {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **{name: each[rows] for name, each in arrays.items()})  # type: ignore[arg-type]
