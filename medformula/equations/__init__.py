"""The model as arrays: what the compiler makes, and what inference takes."""

from medformula.equations.outcome import Outcome
from medformula.equations.pair import Equations
from medformula.equations.sampling import CaseControl, Estimand, Sampling

__all__ = ["CaseControl", "Equations", "Estimand", "Outcome", "Sampling"]
