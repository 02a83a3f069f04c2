"""A continuous outcome: the linear model."""

from medformula.equations.families.base import Family


class Gaussian(Family):
    name = "gaussian"

    def needs_robust_errors(self, two_valued: bool) -> bool:
        return two_valued  # its variance follows its mean

    def effect(self, outcome: str, two_valued: bool) -> str:
        return "a risk difference" if two_valued else f"a difference in {outcome}"
