"""A lasso on mediators that stay on disk: it sees only the likeliest, and a pass checks the rest.

The answer is that of the lasso on them all. A poor guess at the candidates costs only a pass.
"""

from functools import partial

import numpy as np

from medformula.common.arrays import Floats, Ints, row_medians
from medformula.inference.pilots.lasso import ScaledLasso
from medformula.inference.pilots.likelihood import LikelihoodLasso
from medformula.inference.prepare import FromDisk
from medformula.inference.working import Pilot
from medformula.solvers.columns import Columns, Screened

_CANDIDATES = 1000  # by each of two scores
_ROUGH = 40  # mediators for a first lasso, whose residual gives the second score
_NEARLY = 1 - 1e-6  # of the lasso's bound. A copy of a selected mediator lies on it.


class Screen:
    """Made before the penalty factors, so that their passes fetch the candidates."""

    def __init__(self, mediators: FromDisk, lasso: ScaledLasso | LikelihoodLasso) -> None:
        p, score = mediators.shape[1], mediators.equations.score
        self.mediators = mediators
        self._count = min(_CANDIDATES, p // 20 + 1)
        self._candidates = self._tried = np.empty(0, np.intp)
        strongest = _largest(
            np.abs(mediators.correlate(score)), min(_ROUGH, mediators.rank // 4 + 1)
        )
        rough = lasso.fit(Screened(lasso.columns, strongest), np.ones(p))
        self._add_likeliest(score)
        mediators.expect(rough.score, then=partial(self._add_likeliest, rough.score))

    def _add_likeliest(self, score: Floats) -> None:
        """A mediator enters when its score and its loading are large together."""
        mediators = self.mediators
        sizes = np.abs(np.vstack((mediators.correlate(score), mediators.loadings)))
        sizes /= np.maximum(row_medians(sizes), 1e-150)
        self.add(_largest(sizes[0] ** 2 + sizes[1:].max(axis=0, initial=0) ** 2, self._count))

    def add(self, positions: Ints) -> None:
        self._candidates = np.union1d(self._candidates, positions)
        self.mediators.hold(positions)

    def columns(self, whole: Columns) -> Columns:
        self._tried = self._candidates
        return Screened(whole, self._tried)

    def has_missed(self, pilot: Pilot, factors: Floats) -> bool:
        """Whether the lasso would select others. If so they join, with those next in line."""
        urgency = np.abs(self.mediators.correlate(pilot.score)) / factors
        urgency[self._tried] = -1.0
        if missed := int(np.count_nonzero(urgency > _NEARLY * pilot.bound)):
            self.add(_largest(urgency, min(missed, len(self._tried)) + self._count // 2))
        return missed > 0


def _largest(values: Floats, count: int) -> Ints:
    return np.argpartition(-values, min(count, len(values) - 1))[:count]
