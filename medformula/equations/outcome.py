"""The left side of the outcome equation."""

from dataclasses import dataclass

from medformula.common.arrays import Floats
from medformula.equations.families import GAUSSIAN, Family


@dataclass(frozen=True, eq=False)
class Outcome:
    """What was observed on each row, and the family of models that describes it."""

    values: Floats
    family: Family = GAUSSIAN
    two_valued: bool = False
    """Whether the values are 0 and 1, and stand for two labels."""

    @property
    def needs_robust_errors(self) -> bool:
        return self.family.needs_robust_errors(self.two_valued)
