"""The paper's variant for a lasso that finds the true support."""

from dataclasses import replace

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Equations
from medformula.inference.methods.debiased import debiased
from medformula.inference.methods.outcome_fit import Guards, OutcomeFit, find_direction, tolerances
from medformula.inference.methods.traits import SPARSE
from medformula.inference.options import Options
from medformula.inference.standardise import Standardised
from medformula.solvers import (
    DenseColumns,
    Direction,
)


def on_support(columns: Standardised, equations: Equations, options: Options) -> OutcomeFit:
    """Take the pilot's support for the truth, and correct on those columns alone."""
    (n, p), fit = columns.shape, debiased(columns, equations, options)
    support = np.flatnonzero(fit.coefficients)

    def direction(loading: Floats, guards: Guards) -> Direction:
        if not len(support):
            return Direction(np.zeros(n), np.zeros(p), 0.0)
        chosen, grid = DenseColumns(columns.take(support).T), tolerances(n, fit.n_selected)
        return replace(
            find_direction(chosen, grid, options, loading[support], ()), remainder=np.zeros(p)
        )

    return replace(fit, method=SPARSE, direction=direction, bias_scale=0.0)
