"""The numbers of a fit."""

from dataclasses import dataclass

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.inference.effects import Effects
from medformula.inference.methods.outcome_fit import tolerances
from medformula.inference.methods.traits import Method
from medformula.inference.wald import JointTest

REVISION = 2
"""Raised by any change to the numbers, so that checkpoints know which sets to fit again."""

_TOLERABLE_BIAS = 1.0


@dataclass(frozen=True, eq=False)
class Workings:
    """The fit behind the effects, in which the balanced mediators are not penalised."""

    coefficients: Floats
    """On the standardised scale."""
    residual: Floats
    mediated: Floats
    """The estimate of Eθ."""
    forms: Floats
    """2q × n: how the outcome's noise reaches the indirect, then the direct effects."""
    predictor: Floats | None = None
    """η without the offset, if the outcome has a likelihood."""
    pulls: Floats | None = None
    """Each row's pull on each effect, if the fit had it: for a likelihood, to first order."""
    leverage: Floats | None = None
    """The mediators' own, if least squares had it at little cost."""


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
    """The residual that goes with `theta`."""
    n_moved: int
    """ŝ_A."""
    n_selected: int
    """ŝ_M."""
    balanced: Ints
    hidden_bias: float
    """In standard errors: what strongly moved mediators that are not balanced could hide."""
    tolerance: float
    """The largest λ at which a direction was found."""
    largest_share: float
    """The largest w_i²/‖w‖²: how much one row carries of a direction's variance."""
    noise_variance: float
    design_effect: float = 1.0
    proxy_share: float = 0.0
    """What a significant estimate would lose if the pilot penalised the balanced mediators too."""
    decomposition: Effects | None = None
    """With an interaction between the exposure and the mediators, its six effects."""
    level_thetas: Floats | None = None
    """Then also θ at each exposed level, q × p."""
    workings: Workings | None = None
    """None in what an old release stored."""

    @property
    def is_undercorrected(self) -> bool:
        """Whether enough strongly moved mediators go uncorrected to bias the estimate."""
        return self.hidden_bias > _TOLERABLE_BIAS

    @property
    def is_unidentified(self) -> bool:
        """Whether a direction could not reach even the λ that the theory asks for."""
        usual = tolerances(len(self.residual), len(self.kept), np.ones(1))[0]
        if self.decomposition is not None:  # its directions were found on fewer rows
            usual *= 2
        usual *= np.sqrt(self.design_effect)
        return self.method.guards_bias and self.tolerance > usual * (1 + 1e-9)
