"""A continuous outcome: the linear model."""

from medformula.equations.families.base import Family


class Gaussian(Family):
    name, model, is_linear = "gaussian", "linear", True

    def needs_robust_errors(self, two_valued: bool) -> bool:
        return two_valued  # its variance follows its mean
