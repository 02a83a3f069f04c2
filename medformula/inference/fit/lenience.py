"""The penalty factors ω: the lasso is lenient to mediators whose bias a direction corrects least.

So a mediator enters when its evidence on the outcome and its remainder are large together.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from medformula.common.arrays import Floats, Ints, row_medians
from medformula.inference import tuning
from medformula.inference.effects import chi_bound
from medformula.inference.fit.direction import RidgeDirections
from medformula.inference.fit.working import Loading
from medformula.solvers import quantile_penalty

_MEDIAN_SIZE = 0.6745  # of a standard normal variable


class Lenience(NamedTuple):
    factors: Floats
    most: Ints
    """The mediators at the floor."""


def lenience(directions: RidgeDirections, loadings: Sequence[Loading], room: float) -> Lenience:
    """It does not look at the outcome. `room` counts the independent rows, or the events."""
    problem, equations = directions.problem, directions.problem.mediators.equations
    n, p = problem.columns.shape
    if not directions.options.balance:
        return Lenience(np.ones(p), np.empty(0, np.intp))
    axes = [each.on_axes() for each in loadings]
    found = [(each, directions.correction(each)) for each in axes]

    def sizes(support: Ints) -> Floats:
        left = (directions.remainder(support, *each) for each in found)
        return np.max([_sizes(each) for each in left], axis=0)

    first = sizes(np.empty(0, np.intp))
    if problem.reduction or equations.sampling.has_unequal_weights or equations.n_factors:
        moved = np.max([_sizes(each.values) for each in axes], axis=0)
        first = np.maximum(first, tuning.MOST_MOVED * moved)
    factors = np.sqrt(np.maximum(1 - first**2, 0.0))
    floor = _floor(factors, n, room)
    if 0 < len(most := np.flatnonzero(factors <= floor)) <= room / 2:
        # These will be fitted almost freely, and so stand in for any neighbour that is not.
        factors[sizes(most) >= tuning.SECOND_LOOK] = 0.0
    return Lenience(np.maximum(factors, floor), np.flatnonzero(factors <= floor))


def _sizes(remainders: Floats) -> Floats:
    """Each mediator's remainder over all the axes, as a share of the largest that chance gives."""
    q, p = remainders.shape
    spread = np.maximum(row_medians(np.abs(remainders)) / _MEDIAN_SIZE, 1e-9)
    largest = chi_bound(math.sqrt(2 * math.log(max(p, 2))), q)
    return np.linalg.norm(remainders / spread, axis=0) / largest


def _floor(factors: Floats, n: int, room: float) -> float:
    """The least factor. It rises if the lasso would otherwise select too many by chance."""
    from scipy.special import ndtr

    threshold = quantile_penalty(n, len(factors)) * math.sqrt(n)  # of a mediator's z, at ω = 1
    lenient = factors[factors < 0.8]
    for floor in np.arange(tuning.LEAST_FACTOR, 1, 0.02):
        chances = ndtr(-threshold * np.maximum(lenient, floor)) - ndtr(-threshold)
        if 2 * chances.sum() <= tuning.MOST_BY_CHANCE * room:
            break
    return float(floor)
