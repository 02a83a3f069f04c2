"""Plasmodes: real mediators, exposure and covariates, with an outcome whose causes are known."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from medformula.common.arrays import CACHE_CELLS, Floats, Ints, chunks
from medformula.equations import Equations
from medformula.inference.prepare import prepare
from medformula.mediators import InMemory, MediatorSource, as_source


class Shuffle(NamedTuple):
    """Each subject gets the residuals of another, or its own with a sign."""

    order: Ints | None = None
    signs: Floats | float = 1.0

    def apply(self, rows: Floats) -> Floats:
        return rows * self.signs if self.order is None else rows.take(self.order, axis=-1)

    def undo(self, rows: Floats) -> Floats:
        if self.order is None:
            return self.apply(rows)
        undone = np.empty(rows.shape)
        undone[..., self.order] = rows
        return undone


@dataclass(frozen=True)
class Plasmode:
    """The mediators of a data set, taken apart. Each is over its residual standard deviation."""

    residuals: Floats
    """Ê', p × n."""
    beta: Floats
    """β̂', q × p."""

    @classmethod
    def of(cls, mediators: MediatorSource | Floats, equations: Equations) -> "Plasmode":
        first = replace(equations, outcome_covariates=equations.mediator_covariates)
        sampling = first.sampling
        columns = prepare(InMemory(as_source(mediators).whole()), first)
        n, p = columns.shape
        residuals = np.empty((p, n))
        for chunk in chunks(p, n):
            rows = columns.take(np.arange(p)[chunk])
            # Cases and controls, strata and late entrants differ by more than the exposure.
            if (
                sampling.assumes_rare_outcome
                or sampling.strata is not None
                or first.adjusts_for_entry
            ):
                rows = first.for_mediators.residual(rows)
            residuals[chunk] = sampling.unweighted(rows)
        return cls(residuals, columns.loadings)

    def mediators(self, exposure: Floats, beta: Floats, rng: np.random.Generator) -> Floats:
        """n × p new mediators, in which each subject has the residuals of another."""
        return self.shuffled(exposure, beta, Shuffle(rng.permutation(len(exposure))))

    def shuffled(self, exposure: Floats, beta: Floats, shuffle: Shuffle) -> Floats:
        values = shuffle.apply(self.residuals)
        for chunk in chunks(len(values), len(exposure), CACHE_CELLS):
            values[chunk] += np.dot(beta[:, chunk].T, exposure.T)
        return values.T
