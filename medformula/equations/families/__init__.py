"""The kinds of outcome. Each is one object, and no other code asks for its name."""

from medformula.equations.families.base import Family, Likelihood, Local, Observed, Reduction
from medformula.equations.families.binomial import Binomial, Conditional
from medformula.equations.families.cox import Cox
from medformula.equations.families.gaussian import Gaussian
from medformula.equations.families.poisson import Poisson

GAUSSIAN, BINOMIAL, POISSON, COX = Gaussian(), Binomial(), Poisson(), Cox()
CONDITIONAL = Conditional()
OFFERED = tuple(family.name for family in (GAUSSIAN, BINOMIAL, POISSON, COX))
"""The names that `family=` takes."""
FAMILIES: dict[str, Family] = {
    family.name: family for family in (GAUSSIAN, BINOMIAL, POISSON, COX, CONDITIONAL)
}

__all__ = [
    "BINOMIAL",
    "CONDITIONAL",
    "COX",
    "FAMILIES",
    "GAUSSIAN",
    "OFFERED",
    "POISSON",
    "Family",
    "Likelihood",
    "Local",
    "Observed",
    "Reduction",
]
