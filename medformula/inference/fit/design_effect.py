"""How much less clustered or weighted rows tell about the mediators than independent ones would."""

import numpy as np

from medformula.common.arrays import CACHE_CELLS, Ints, chunks
from medformula.inference import tuning
from medformula.inference.fit.standardise import Standardised
from medformula.inference.variance.sandwich import cluster_sums

_GLANCE = 200


def design_effect(mediators: Standardised, harmless: float | None = None) -> float:
    """Kish's effect of the weights, times that of the clusters unless it is `harmless`.

    The clusters' is the clustered variance of X'y over the unclustered. With repeated visits it
    nears their number, and a lasso tuned to independent rows takes each subject's noise for signal.
    """
    (n, p), equations = mediators.shape, mediators.equations
    sampling, harmless = equations.sampling, harmless or tuning.HARMLESS_DESIGN_EFFECT

    def over(positions: Ints) -> float:
        pooled = single = 0.0
        for chunk in chunks(len(positions), n, CACHE_CELLS):
            scores = mediators.take(positions[chunk]) * equations.response
            sums = cluster_sums(scores, sampling)
            pooled += float(np.vecdot(sums, sums).sum())
            single += float(np.vecdot(scores, scores).sum())
        return equations.for_outcome.nesting_factor * pooled / single if single else 1.0

    matters = sampling.clusters is not None
    if matters and p > 2 * _GLANCE:
        matters = over(np.arange(0, p, p // _GLANCE)) >= 0.7 * harmless
    effect = over(np.arange(p)) if matters else 1.0
    return (effect if effect > harmless else 1.0) / sampling.efficiency
