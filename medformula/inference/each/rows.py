"""The rows that each mediator of a block has, and the robust variance on those rows."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.equations import Sampling
from medformula.solvers.sums import group_sums


class OwnRows:
    """A row that a mediator lacks has the value 0, or the weight 0, in all its arrays.

    Without gaps, whatever depends on the rows alone has one entry, which serves the whole block.
    """

    def __init__(self, block: Floats, sampling: Sampling) -> None:
        self.sampling = sampling
        self.shape = block.shape
        self._cells = np.flatnonzero(np.isnan(block))
        self.has_gaps = bool(len(self._cells))
        self.size = len(block) if self.has_gaps else 1
        self.owners, self.gaps = np.divmod(self._cells, block.shape[1])
        self.n = block.shape[1] - np.bincount(self.owners, minlength=self.size)

    def blanked(self, values: Floats) -> Floats:
        """Put zeros in the gaps of a new C-ordered array, whose last axes are the block's."""
        values.reshape(-1, np.prod(values.shape[-2:]))[:, self._cells] = 0.0
        return values

    def of(self, shared: Floats) -> Floats:
        """Values that all the mediators share, on each one's rows."""
        return self.blanked(np.tile(shared, (self.size, 1)))

    def lost_products(self, columns: Floats) -> Floats:
        """X'X over the rows that each lacks, for n × k `columns`."""
        ends = self.owners.searchsorted(np.arange(self.size + 1))
        lost = (columns.take(self.gaps[start:end], 0) for start, end in pairwise(ends))
        return np.array([each.T @ each for each in lost])

    def lost_sums(self, columns: Floats, groups: Ints) -> Floats:
        """Their sums over the rows that each lacks, by group: mediators × groups × k."""
        count = groups.max() + 1
        cells = self.owners * count + groups[self.gaps]
        sums = group_sums(np.ones(len(cells)), cells, self.size * count, columns[self.gaps])
        return sums.reshape(self.size, count, -1)

    def sizes(self, groups: Ints) -> Floats:
        """How many rows each has in each group."""
        return np.bincount(groups) - self.lost_sums(np.ones((len(groups), 1)), groups)[..., 0]

    @cached_property
    def cluster_sizes(self) -> Floats | None:
        clusters = self.sampling.independent.clusters
        return None if clusters is None else self.sizes(clusters)

    @cached_property
    def n_clusters(self) -> Floats:
        sizes = self.cluster_sizes
        return np.full(self.size, np.inf) if sizes is None else (sizes > 0).sum(axis=1)

    @cached_property
    def dof(self) -> Floats:
        """As `Sampling.dof`, for the independent units."""
        survey, sizes = self.sampling.survey, self.cluster_sizes
        if survey is None or sizes is None:
            return np.maximum(self.n_clusters - 1, 1)
        by_stratum = group_sums(sizes, survey[: sizes.shape[1]], survey.max() + 1)
        return np.maximum(self.n_clusters - (by_stratum > 0).sum(axis=1), 1)

    def sandwich(self, influence: Floats) -> Floats:
        """As `Sampling.sandwich`. From m × mediators × n, it gives mediators × m × m."""
        sampling, n = self.sampling, self.shape[1]
        sums = sampling.cluster_sums(influence.reshape(-1, n)).reshape(*influence.shape[:2], -1)
        products = np.vecdot(sums[:, None], sums).transpose(2, 0, 1)
        if self.cluster_sizes is None:
            return products
        factor = (self.n - 1) / self.n / sampling.small_sample_factor(n)
        if sampling.survey is None:
            factor *= self.n_clusters / (self.n_clusters - 1)
        return products * factor[:, None, None]
