"""The paper's projection direction, which corrects a lasso's bias along one loading."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from medformula.common.arrays import Floats
from medformula.solvers.columns import Columns, DenseColumns
from medformula.solvers.lasso import descend


class Projection(NamedTuple):
    weights: Floats
    """w, with one entry for each row."""
    tolerance: float
    """The λ at which w was found."""


def projection_direction(
    columns: Columns,
    loading: Floats,
    tolerances: Floats,
    *,
    guards: Sequence[Floats] = (),
) -> Projection:
    """Minimise ‖w‖² subject to ‖X'w/n − g‖∞ ≤ λ‖g‖ and |g'(X'w/n − g)| ≤ λ‖g‖².

    Each of the `guards` is a unit vector a, and adds |a'(X'w/n − g)| ≤ λ‖g‖. λ is the smallest of
    the falling `tolerances` that can be met; if none can, w = 0. What is solved is the dual, a
    lasso on [Xg/‖g‖, Xa, X].
    """
    length = float(loading @ loading) ** 0.5
    if length == 0:
        return Projection(np.zeros(columns.shape[0]), float(tolerances[-1]))
    units = [loading / length, *guards]
    linear = np.concatenate(([unit @ loading for unit in units], loading)) / length
    rows = np.vstack(
        [*(_image(columns, unit) for unit in units), columns.take(np.arange(len(loading)))]
    )
    point = descend(DenseColumns(rows.T), linear, tolerances)
    return Projection(length * point.fitted, max(point.penalty, float(tolerances[-1])))


def _image(columns: Columns, unit: Floats) -> Floats:
    image = columns.combine(unit)
    if (image @ image) ** 0.5 <= 1e-12 * (np.abs(unit) @ columns.norms):
        image[:] = 0.0  # what is left of an exact cancellation has no direction
    return image
