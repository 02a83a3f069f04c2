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


class Oversampled(RowWise):
    """Independent cases and controls, with one weight for each of the two."""

    def __init__(self, losses: Floats, score: Floats, variance: Floats, weights: Floats) -> None:
        super().__init__(losses, score, variance, weights)
        self._given = losses, score, variance, weights

    def steadied(self) -> Local:
        """Weigh each row as anyone with its risk is on average, whether a case or a control.

        That biases neither the information nor the score's variance. Otherwise both would rest on
        the controls of high risk, of whom most samples have too few.
        """
        losses, score, variance, own = self._given
        missed, other = np.abs(score), own.max() + own.min() - own
        typical = 1 / ((1 - missed) / own + missed / other)
        steady = RowWise(losses, score, variance * typical / own, own)
        steady.spread = np.sqrt(own * missed + other * (1 - missed))
        return steady
