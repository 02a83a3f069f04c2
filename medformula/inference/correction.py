"""The debiased product of some loadings and θ."""

from dataclasses import dataclass

import numpy as np

from medformula.common.arrays import Floats, Progress
from medformula.inference.coding import Axes, own_axes, principal_axes
from medformula.inference.methods.outcome_fit import Guards, OutcomeFit
from medformula.solvers import Direction


@dataclass(frozen=True, eq=False)
class Correction:
    """Gθ̂ + Wr/n. The directions belong to axes that no recoding of the exposure changes."""

    values: Floats
    forms: Floats
    """W/n, q × n: how the outcome's noise reaches each value."""
    axes: Axes
    directions: list[Direction]

    @classmethod
    def of(
        cls, fit: OutcomeFit, loadings: Floats, metric: Floats, guards: Guards, progress: Progress
    ) -> "Correction":
        # The paper's method corrects each column as it is coded.
        axes = principal_axes(loadings, metric) if fit.method.standardised else own_axes(loadings)
        found: list[Direction] = []
        for row in axes.loadings:
            progress(len(found) / len(axes.loadings))
            found.append(fit.direction(row, guards))
        forms = axes.mixing @ np.array([each.weights for each in found]) / len(fit.residual)
        return cls(loadings @ fit.coefficients + forms @ fit.residual, forms, axes, found)
