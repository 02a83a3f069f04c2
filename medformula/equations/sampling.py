"""How the rows were sampled."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from medformula.common.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Sampling:
    """By default, the rows are independent draws from one population."""

    clusters: Ints | None = None
    """Codes 0 … G − 1 for each row, if clusters were asked for."""
    strata: Ints | None = None
    """Likewise, for the strata of a Cox model or for matched sets."""
    case_control: bool = False
    """Whether rows were sampled on a rare outcome."""
    weights: Floats | None = None
    """Positive, with mean 1."""

    @cached_property
    def roots(self) -> Floats | None:
        return None if self.weights is None else np.sqrt(self.weights)

    @cached_property
    def efficiency(self) -> float:
        """Kish's effective sample size, over the number of rows."""
        return 1.0 if self.weights is None else float(1 / np.mean(self.weights**2))

    @property
    def has_unequal_weights(self) -> bool:
        return self.efficiency < 1 - 1e-12

    def weighted(self, rows: Floats) -> Floats:
        """Least squares works on each subject's values times the root of its weight."""
        return rows if self.roots is None else rows * self.roots

    def unweighted(self, rows: Floats) -> Floats:
        return rows if self.roots is None else rows / self.roots

    @cached_property
    def n_clusters(self) -> int | None:
        return None if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def n_strata(self) -> int | None:
        return None if self.strata is None else int(self.strata.max()) + 1

    @property
    def is_matched(self) -> bool:
        return self.case_control and self.strata is not None

    @cached_property
    def independent(self) -> "Sampling":
        """The same, with matched sets as the clusters if there are no others."""
        lacks = self.is_matched and self.clusters is None
        return replace(self, clusters=self.strata) if lacks else self

    def on_rows(self, rows: Ints) -> "Sampling":
        clusters, strata = (
            None if codes is None else np.unique(codes[rows], return_inverse=True)[1]
            for codes in (self.clusters, self.strata)
        )
        weights = None if self.weights is None else self.weights[rows] / self.weights[rows].mean()
        return replace(self, clusters=clusters, strata=strata, weights=weights)

    def units(self, n: int) -> list[Ints]:
        """The rows of each independent unit: one array, units × rows, for each size of unit."""
        return self._clusters or [np.arange(n)[:, None]]

    def stratum_rows(self, n: int) -> list[Ints]:
        """Likewise, the rows of each stratum."""
        return self._strata or [np.arange(n)[None]]

    @cached_property
    def _clusters(self) -> list[Ints]:
        return _by_size(self.clusters)

    @cached_property
    def _strata(self) -> list[Ints]:
        return _by_size(self.strata)


def _by_size(codes: Ints | None) -> list[Ints]:
    if codes is None:
        return []
    order = np.argsort(codes, kind="stable")
    sizes = np.bincount(codes)[codes[order]]
    return [order[sizes == size].reshape(-1, size) for size in np.unique(sizes)]
