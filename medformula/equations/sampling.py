"""How the rows were sampled."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from medformula.common.arrays import Floats, Ints, Mask

_MANY_STRATA, _SMALL_STRATUM = 30, 20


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
    periods: Ints | None = None
    """If subjects have a row for each period until an event: each row's subject, and its turn."""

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
    def first_rows(self) -> Mask | None:
        """True on each subject's first period."""
        if self.periods is None:
            return None
        subjects, order = self.periods[0], np.argsort(self.periods[1], kind="stable")
        first = order[np.unique(subjects[order], return_index=True)[1]]
        return np.bincount(first, minlength=len(subjects)) > 0

    def groups(self, n: int) -> Ints:
        """Codes for the strata, in which a subject's later periods each stand alone."""
        codes = np.zeros(n, np.intp) if self.strata is None else self.strata
        first = self.first_rows
        return codes if first is None else np.where(first, codes, n + np.arange(n))

    def over_periods(self, values: Floats) -> Floats:
        """For each row, the sum over its subject's periods."""
        if self.periods is None:
            return values
        subjects = self.periods[0]
        return np.apply_along_axis(lambda row: np.bincount(subjects, row)[subjects], -1, values)

    @property
    def is_plain(self) -> bool:
        """Whether the mediators can be regressed on all the rows, with one intercept."""
        return not self.case_control and self.strata is None and self.periods is None

    @cached_property
    def independent(self) -> "Sampling":
        """The same, with matched sets or many small strata as the clusters if there are no others.

        The scores within a stratum go together. For pairs, a sandwich of rows misses half.
        """
        if self.strata is None or self.clusters is not None:
            return self
        sizes = np.bincount(self.strata)
        are_small = len(sizes) >= _MANY_STRATA and sizes.mean() <= _SMALL_STRATUM
        return replace(self, clusters=self.strata) if self.case_control or are_small else self

    def on_rows(self, rows: Ints) -> "Sampling":
        clusters, strata = (
            None if codes is None else np.unique(codes[rows], return_inverse=True)[1]
            for codes in (self.clusters, self.strata)
        )
        weights = None if self.weights is None else self.weights[rows] / self.weights[rows].mean()
        periods = None if self.periods is None else self.periods[:, rows]
        return replace(self, clusters=clusters, strata=strata, weights=weights, periods=periods)

    def units(self, n: int) -> list[Ints]:
        """The rows of each independent unit: one array, units × rows, for each size of unit."""
        return self._clusters or [np.arange(n)[:, None]]

    def stratum_rows(self, n: int) -> list[Ints]:
        """Likewise, the rows of each stratum."""
        return self._strata or [np.arange(n)[None]]

    @cached_property
    def _clusters(self) -> list[Ints]:
        return by_size(self.clusters)

    @cached_property
    def _strata(self) -> list[Ints]:
        return by_size(self.strata)


def by_size(codes: Ints | None) -> list[Ints]:
    """The rows that share each code: one array, groups × rows, for each size of group."""
    if codes is None:
        return []
    order = np.argsort(codes, kind="stable")
    sizes = np.bincount(codes)[codes[order]]
    return [order[sizes == size].reshape(-1, size) for size in np.unique(sizes)]
