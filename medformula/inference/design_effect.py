"""How much less clustered rows tell about the mediators' effects than independent ones would."""

import numpy as np

from medformula.common.arrays import CACHE_CELLS, Ints, chunks
from medformula.equations import Equations
from medformula.inference.sandwich import Errors
from medformula.solvers import Columns

_HARMLESS = 2.0  # up to here, clustered errors alone keep the level
_GLANCE = 200


def design_effect(columns: Columns, equations: Equations, harmless: float = _HARMLESS) -> float:
    """The clustered variance of X'y over the unclustered, or 1 where that is harmless.

    With repeated visits it nears their number. A lasso tuned to independent rows then takes each
    subject's own noise for signal.
    """
    if equations.sampling.clusters is None:
        return 1.0
    (n, p), errors = columns.shape, Errors(True, equations.sampling)

    def over(positions: Ints) -> float:
        pooled = single = 0.0
        for chunk in chunks(len(positions), n, CACHE_CELLS):
            scores = columns.take(positions[chunk]) * equations.response
            sums = errors.pooled(scores)
            pooled += float(np.vecdot(sums, sums).sum())
            single += float(np.vecdot(scores, scores).sum())
        return pooled / single if single else 1.0

    if p > 2 * _GLANCE and over(np.arange(0, p, p // _GLANCE)) < 0.7 * harmless:
        return 1.0
    return effect if (effect := over(np.arange(p))) > harmless else 1.0
