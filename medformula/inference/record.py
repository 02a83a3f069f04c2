"""The numbers of a fit."""

from dataclasses import dataclass

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.inference.effects import Effects, JointTest, Variance
from medformula.inference.methods import Method
from medformula.notes import Note

REVISION = 7
"""Raised by any change to the numbers, so that what is stored can tell which estimator made it."""


@dataclass(frozen=True, eq=False)
class ByRow:
    """What influence and the sensitivity analysis need to know of each row."""

    residual: Floats
    """Of the least-squares problem, so with the roots of any weights."""
    weights: Floats
    """2q × n: how the outcome's noise reaches the indirect, then the direct effects."""
    support: Ints
    """The mediators that the fit uses."""
    mediated: Floats | None = None
    """The estimate of Eθ."""
    predictor: Floats | None = None
    """η without the offset, if the outcome has a likelihood."""
    influence: Floats | None = None
    """Each row's on each effect, if the fit had it: for a likelihood, to first order."""


@dataclass(frozen=True)
class Estimate:
    """The numbers of a fit. Arrays over mediators cover those kept, in their own units."""

    method: Method
    effects: Effects
    test: JointTest
    kept: Ints
    scale: Floats
    beta: Floats
    """q × p."""
    beta_errors: Floats
    """Its classical standard errors."""
    theta: Floats
    residual: Floats
    n_moved: int
    """ŝ_A."""
    n_selected: int
    """ŝ_M."""
    least_penalised: Ints
    """The mediators whose penalty factor is at its floor."""
    tolerance: float
    """The largest λ that a direction meets."""
    largest_share: float
    """The largest u_i²/‖u‖²: how much one row carries of a direction's variance."""
    noise_variance: float
    design_effect: float = 1.0
    corrected_share: float = 1.0
    """How much of the loading the default's direction corrects."""
    is_unidentified: bool = False
    """Whether no direction can tell the mediators from the exposure."""
    decomposition: Effects | None = None
    """With an interaction between the exposure and the mediators, its six effects."""
    level_thetas: Floats | None = None
    """Then also θ at each exposed level, q × p."""
    level_variances: Floats | None = None
    """And the noise variance of each level, the reference first."""
    by_row: ByRow | None = None
    """None in what the first release stored."""
    variance: Variance | None = None
    """The named parts of the effects' covariance; None in what an earlier release stored."""
    revision: int = REVISION
    superseded: tuple[Note, ...] = ()
    """If an earlier release stored it: why today's estimator would give other numbers."""

    @property
    def thetas(self) -> Floats:
        """q × p: the θ that goes with each row of β."""
        own = self.theta if self.level_thetas is None else self.level_thetas
        return np.broadcast_to(own, self.beta.shape)
