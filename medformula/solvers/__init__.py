"""The scaled lasso and the projection direction, on one exact homotopy."""

from medformula.solvers.columns import Columns, DenseColumns
from medformula.solvers.direction import projection_direction
from medformula.solvers.lasso import SolverError, quantile_penalty, scaled_lasso

__all__ = [
    "Columns",
    "DenseColumns",
    "SolverError",
    "projection_direction",
    "quantile_penalty",
    "scaled_lasso",
]
