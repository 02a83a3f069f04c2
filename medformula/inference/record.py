"""The numbers of a fit."""

from dataclasses import dataclass

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.equations import Equations
from medformula.inference.effects import Effects, JointTest
from medformula.inference.methods import Method

REVISION = 6
"""Raised by any change to the numbers, so that what is stored can tell which estimator made it."""
# The revisions that brought these:
_RIDGE_DIRECTION = 3
STRATIFIED_MEDIATORS = 4
EXPECTED_INFORMATION = 5
SETTLED_DESIGNS = 6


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
    lenient: Ints
    """The mediators with the least penalty."""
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
    revision: int = REVISION

    @property
    def thetas(self) -> Floats:
        """q × p: the θ that goes with each row of β."""
        own = self.theta if self.level_thetas is None else self.level_thetas
        return np.broadcast_to(own, self.beta.shape)

    @property
    def is_outdated(self) -> bool:
        """Whether it was stored by a release whose default was another estimator."""
        return self.method.guards_bias and self.revision < _RIDGE_DIRECTION

    @property
    def is_superseded(self) -> bool:
        """Whether today's estimator would give other numbers."""
        is_ratio = self.by_row is not None and self.by_row.predictor is not None
        if is_ratio and self.method.penalised:
            return self.revision < EXPECTED_INFORMATION
        return self.is_outdated

    def ignores_strata(self, equations: Equations) -> bool:
        """Whether it was stored by a release that left a Cox model's strata out of β."""
        sampling = equations.sampling
        is_stratified = sampling.strata is not None and not sampling.case_control
        return is_stratified and self.revision < STRATIFIED_MEDIATORS

    def ignores_entry(self, equations: Equations) -> bool:
        """Likewise, the time of entry."""
        return self.revision < SETTLED_DESIGNS and equations.adjusts_for_entry
