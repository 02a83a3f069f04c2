"""The methods, their covariances and their tests, from arrays to numbers."""

from medformula.inference.effects import EFFECTS, Effects
from medformula.inference.estimands.product import Block
from medformula.inference.estimate import estimate
from medformula.inference.options import Options
from medformula.inference.record import Estimate

__all__ = ["EFFECTS", "Block", "Effects", "Estimate", "Options", "estimate"]
