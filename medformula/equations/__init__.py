"""The model as arrays: what the compiler makes, and what inference takes."""

from medformula.equations.outcome import Outcome
from medformula.equations.pair import Equations
from medformula.equations.sampling import Sampling

__all__ = ["Equations", "Outcome", "Sampling"]
