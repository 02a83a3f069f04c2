"""The methods, their covariances and their tests, from arrays to numbers."""

from medformula.inference.effects import EFFECTS, Effects
from medformula.inference.estimate import Estimate, estimate
from medformula.inference.options import Options

__all__ = ["EFFECTS", "Effects", "Estimate", "Options", "estimate"]
