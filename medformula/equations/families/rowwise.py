"""The likelihood of independent rows with a canonical link."""

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations.families.base import Local


class RowWise(Local):
    """R scales each row by the root of its variance."""

    def __init__(
        self, losses: Floats, score: Floats, variance: Floats, weights: Floats | None
    ) -> None:
        if weights is not None:
            losses, score, variance = losses * weights, score * weights, variance * weights
        self.loss, self.score = float(losses.sum()), score
        self.roots = np.sqrt(np.maximum(variance, 1e-30))
        self.residual = score / self.roots
        self.mean_square = float(variance.mean())

    def apply(self, rows: Floats) -> Floats:
        return rows * self.roots

    def adjoint(self, vector: Floats) -> Floats:
        return vector * self.roots

    def row_scores(self, weights: Floats) -> Floats:
        return weights * self.residual
