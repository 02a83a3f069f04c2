"""The kinds of outcome. Each is one object, and no other code asks for its name."""

from medformula.equations.families.base import Family
from medformula.equations.families.gaussian import Gaussian

GAUSSIAN = Gaussian()
FAMILIES: dict[str, Family] = {family.name: family for family in (GAUSSIAN,)}

__all__ = ["FAMILIES", "GAUSSIAN", "Family"]
