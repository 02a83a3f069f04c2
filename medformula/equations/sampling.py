"""How the rows were sampled."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from medformula.common.arrays import Ints


@dataclass(frozen=True, eq=False)
class Sampling:
    """By default, the rows are independent draws from one population."""

    clusters: Ints | None = None
    """Codes 0 … G − 1 for each row, if clusters were asked for."""

    @cached_property
    def n_clusters(self) -> int | None:
        return None if self.clusters is None else int(self.clusters.max()) + 1

    def on_rows(self, rows: Ints) -> "Sampling":
        if self.clusters is None:
            return self
        return Sampling(np.unique(self.clusters[rows], return_inverse=True)[1])

    def units(self, n: int) -> list[Ints]:
        """The rows of each independent unit: one array, units × rows, for each size of unit."""
        return [np.arange(n)[:, None]] if self.clusters is None else self._by_size

    @cached_property
    def _by_size(self) -> list[Ints]:
        assert self.clusters is not None
        order = np.argsort(self.clusters, kind="stable")
        sizes = np.bincount(self.clusters)[self.clusters[order]]
        return [order[sizes == size].reshape(-1, size) for size in np.unique(sizes)]
