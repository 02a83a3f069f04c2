"""The left side of the outcome equation."""

from dataclasses import dataclass, replace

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
        offset, time = (None if each is None else each[rows] for each in (self.offset, self.time))
        return replace(self, values=self.values[rows], offset=offset, time=time)
