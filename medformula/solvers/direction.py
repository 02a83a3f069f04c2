"""The projection direction, which corrects a lasso's bias along one loading."""

from dataclasses import dataclass

import numpy as np

from medformula._types import Floats
from medformula.solvers.columns import Columns, Prefixed
from medformula.solvers.path import Progress, descend


@dataclass(frozen=True)
class Direction:
    """The direction w for a loading g."""

    weights: Floats
    """w, with one entry for each row."""
    remainder: Floats
    """g − X'w/n: the part of the loading that w leaves uncorrected."""
    tolerance: float
    """The λ at which w was found."""


def projection_direction(
    columns: Columns, loading: Floats, tolerances: Floats, progress: Progress | None = None
) -> Direction:
    """Minimise ‖w‖² subject to ‖X'w/n − g‖∞ ≤ λ‖g‖ and |g'X'w/n − ‖g‖²| ≤ λ‖g‖².

    λ is the smallest of the falling `tolerances` that can be met; if none can, it is 1, where
    w = 0. The homotopy solves the dual, a lasso on [Xg/‖g‖, X].
    """
    length = float(np.linalg.norm(loading))
    if length == 0:
        return Direction(np.zeros(columns.shape[0]), loading, float(tolerances[-1]))
    unit = loading / length
    image = columns.combine(unit)
    if np.linalg.norm(image) <= 1e-12 * (np.abs(unit) @ columns.norms):
        image[:] = 0.0  # what is left of an exact cancellation has no direction
    point = descend(
        Prefixed(image, columns), np.concatenate(([1.0], unit)), tolerances, progress=progress
    )
    return Direction(length * point.fitted, length * point.correlations[1:], point.penalty)
