"""Bootstrap samples, drawn as the rows themselves were."""

from dataclasses import replace

import numpy as np

from medformula.common.arrays import Ints
from medformula.equations.pair import Equations
from medformula.equations.sampling import by_size
from medformula.errors import DataError


class Resampler:
    """It draws whole independent units with replacement, within any strata of the sampling."""

    def __init__(self, equations: Equations) -> None:
        sampling, n = equations.sampling, len(equations.exposure)
        units, self.kind = sampling.independent.clusters, "clusters"
        if sampling.survey is not None:
            self.kind = "sampling units within the survey's strata"
        elif units is None:
            units = np.arange(n) if sampling.periods is None else sampling.periods[0]
            units, self.kind = np.unique(units, return_inverse=True)[1], "subjects"
        elif sampling.clusters is None:
            self.kind = "matched sets" if sampling.is_matched else "strata"
        assert units is not None
        self._pools = sampling.survey_units or [np.arange(units.max() + 1)[None]]
        if sampling.is_on_outcome and self.kind == "subjects":
            self._pools = by_size(equations.outcome.values.astype(np.intp))
            self.kind = "cases and controls apart"
        # Rao and Wu: a survey's strata are small, so one unit fewer is drawn, and weighted up.
        self._spared = int(sampling.survey is not None)
        self._sizes = np.bincount(units, minlength=sum(pool.size for pool in self._pools))
        self._starts, self._order = self._sizes.cumsum() - self._sizes, units.argsort(kind="stable")
        strata = np.zeros(n, np.intp) if sampling.strata is None else sampling.strata
        self._is_nested = np.bincount(np.unique([strata, units], axis=1)[0])[strata] == 1
        self._equations = replace(equations, sampling=replace(sampling, clusters=None, survey=None))

    def draw(self, rng: np.random.Generator) -> tuple[Ints, Equations]:
        """The rows drawn, and their equations, which serve for estimates and not for errors."""
        picked, factors = [], []
        for pool in self._pools:
            strata, size = pool.shape
            places = rng.integers(size, size=(strata, size - self._spared))
            picked.append(np.take_along_axis(pool, places, axis=1).ravel())
            factors.append(np.full(places.size, size / (size - self._spared)))
        units = np.concatenate(picked)
        sizes = self._sizes[units]
        copies = np.repeat(np.arange(len(units)), sizes)
        if not len(copies):
            raise DataError("No unit that was drawn has any row of the subpopulation.")
        shifts = self._starts[units] - (sizes.cumsum() - sizes)
        rows = self._order[np.arange(len(copies)) + shifts[copies]]
        equations = self._equations.on_rows(rows, drops_idle=True)

        # A matched set or a subject that is drawn twice is two.
        sampling = equations.sampling
        if sampling.strata is not None:
            own = (copies + 1) * self._is_nested[rows]
            sampling = replace(sampling, strata=_pairs(sampling.strata, own))
        if (periods := sampling.periods) is not None:
            sampling = replace(sampling, periods=np.array([_pairs(periods[0], copies), periods[1]]))
        if self._spared:
            weights = np.concatenate(factors)[copies]
            weights *= 1.0 if sampling.weights is None else sampling.weights
            sampling = replace(sampling, weights=weights / weights.mean())
        return rows, replace(equations, sampling=sampling)


def _pairs(first: Ints, second: Ints) -> Ints:
    """Codes from 0 up for the pairs of two codes."""
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]
