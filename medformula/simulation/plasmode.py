"""Plasmodes: real mediators, exposure and covariates, with an outcome whose causes are known."""

from dataclasses import dataclass, replace

import numpy as np

from medformula.common.arrays import CACHE_CELLS, Floats, chunks
from medformula.equations import Equations
from medformula.inference.standardise import Standardised


@dataclass(frozen=True)
class Plasmode:
    """The mediators of a data set, taken apart. Each is over its residual standard deviation."""

    residuals: Floats
    """Ê', p × n."""
    beta: Floats
    """β̂', q × p."""

    @classmethod
    def of(cls, mediators: Floats, equations: Equations) -> "Plasmode":
        first = replace(equations, outcome_covariates=equations.mediator_covariates)
        columns = Standardised(mediators, first)
        rows = columns.take(np.arange(columns.shape[1]))
        if not first.share_covariates:  # cases and controls differ by more than the exposure
            rows = first.for_mediators.residual(rows)
        return cls(first.sampling.unweighted(rows), columns.loadings)

    def mediators(self, exposure: Floats, beta: Floats, rng: np.random.Generator) -> Floats:
        """n × p new mediators, in which each subject has the residuals of another."""
        values = np.take(self.residuals, rng.permutation(len(exposure)), axis=1)
        for chunk in chunks(len(values), len(exposure), CACHE_CELLS):
            values[chunk] += np.dot(beta[:, chunk].T, exposure.T)
        return values.T
