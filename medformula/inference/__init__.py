"""The methods, their covariances and their tests, from arrays to numbers."""

from medformula.inference.estimate import EFFECTS, Estimate, estimate
from medformula.inference.options import Options
from medformula.inference.regression import Equations

__all__ = ["EFFECTS", "Equations", "Estimate", "Options", "estimate"]
