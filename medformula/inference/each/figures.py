"""What is kept of a model with one mediator."""

from typing import NamedTuple

import numpy as np

from medformula.common.arrays import Floats
from medformula.inference.estimands.mediators import Tested
from medformula.inference.testing.proportion import Share


class Figures(NamedTuple):
    """Each array broadcasts to the same shape, whose last axis is the exposure's term."""

    nobs: Floats
    beta: Tested
    theta: Tested
    dof: Floats
    """Of the indirect effect."""
    effects: Share
    """The indirect effect in the total."""
    difference: Share

    def packed(self) -> Floats:
        """With the numbers of one mediator and term along a last axis. They are stored so."""
        parts = self.nobs, *self.beta, *self.theta, self.dof, *self.effects, *self.difference
        return np.stack(np.broadcast_arrays(*parts), axis=-1, dtype=np.float64)

    @classmethod
    def unpacked(cls, numbers: Floats) -> "Figures":
        nobs, *rest = np.moveaxis(numbers, -1, 0)
        shares = Share(*rest[7:13]), Share(*rest[13:])
        return cls(nobs, Tested(*rest[:3]), Tested(*rest[3:6]), rest[6], *shares)


WIDTH = 20
"""The numbers that are packed for one mediator and term."""
