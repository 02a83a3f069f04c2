"""The scaled lasso and the projection direction, on one exact homotopy."""

from medformula.solvers.columns import Columns, DenseColumns
from medformula.solvers.direction import projection_direction
from medformula.solvers.lasso import quantile_penalty, scaled_lasso
from medformula.solvers.path import SolverError

__all__ = [
    "Columns",
    "DenseColumns",
    "SolverError",
    "projection_direction",
    "quantile_penalty",
    "scaled_lasso",
]
