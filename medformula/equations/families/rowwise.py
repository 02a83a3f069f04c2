"""The likelihood of independent rows with a canonical link."""

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations.families.base import Local


class RowWise(Local):
    """W is diagonal, and holds each row's variance."""

    def __init__(
        self, losses: Floats, score: Floats, variance: Floats, weights: Floats | None
    ) -> None:
        if weights is not None:
            losses, score, variance = losses * weights, score * weights, variance * weights
        self.loss = float(losses.sum())
        self.score = score
        self.curvature = np.maximum(variance, 1e-30)

    def times_information(self, rows: Floats) -> Floats:
        return rows * self.curvature

    def information(self, rows: Floats) -> Floats:
        design = self.newton_problem(rows)[0]
        return design @ design.T

    def score_residuals(self, rows: Floats) -> Floats:
        return rows * self.score

    def newton_problem(self, rows: Floats) -> tuple[Floats, Floats]:
        roots = np.sqrt(self.curvature)
        return rows * roots, self.score / roots
