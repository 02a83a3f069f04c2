"""How the rows were sampled."""

from dataclasses import dataclass, fields, replace
from enum import Enum
from functools import cached_property
from typing import ClassVar

import numpy as np

from medformula.common.arrays import Floats, Ints, Mask

_MANY_STRATA, SMALL_STRATUM = 30, 20


class Estimand(Enum):
    """How a sample gives the indirect effect."""

    PRODUCT = "the exposure's effects on the mediators, times theirs on the outcome"
    DIFFERENCE = "the total effect less the direct one"


@dataclass(frozen=True, eq=False)
class Sampling:
    """By default, the rows are independent draws from one population."""

    kind: ClassVar[str] = "population"
    """As it is stored."""
    estimand: ClassVar[Estimand] = Estimand.PRODUCT
    assumes_rare_outcome: ClassVar[bool] = False

    clusters: Ints | None = None
    """Codes 0 … G − 1 for each row, if clusters were asked for."""
    strata: Ints | None = None
    """Likewise, for the strata of a Cox model or for matched sets."""
    weights: Floats | None = None
    """Positive, with mean 1."""
    periods: Ints | None = None
    """If subjects have a row for each period until an event: each row's subject, and its turn."""
    survey: Ints | None = None
    """In a survey, the stratum of each cluster, and then of each unit that has no row here."""
    prevalence: float | None = None
    """The population's share of cases, if the weights undo sampling on the outcome."""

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

    @cached_property
    def dof(self) -> float:
        """The clusters less their strata. Those of a subpopulation count where it has rows."""
        if self.n_clusters is None:
            return np.inf
        strata = 1 if self.survey is None else len(np.unique(self.survey[: self.n_clusters]))
        return max(self.n_clusters - strata, 1)

    @property
    def is_on_outcome(self) -> bool:
        return self.prevalence is not None

    def for_cases(self, cases: Floats) -> "Sampling":
        """With the weights that give these cases their share of the population, if it is known."""
        if self.prevalence is None:
            return self
        shares = np.where(cases > 0, self.prevalence, 1 - self.prevalence)
        return replace(self, weights=shares / np.where(cases > 0, cases.mean(), 1 - cases.mean()))

    @property
    def n_strata(self) -> int | None:
        return None if self.strata is None else int(self.strata.max()) + 1

    @property
    def is_matched(self) -> bool:
        """Whether the strata are matched sets."""
        return False

    def for_mediators(self, covariates: Floats, outcome: Floats) -> Floats:
        """What the mediators must be adjusted for, if the model names these `covariates`."""
        return covariates

    @cached_property
    def first_rows(self) -> Mask | None:
        """True on each subject's first period."""
        if self.periods is None:
            return None
        subjects, order = self.periods[0], np.argsort(self.periods[1], kind="stable")
        first = order[np.unique(subjects[order], return_index=True)[1]]
        return np.bincount(first, minlength=len(subjects)) > 0

    @property
    def n_subjects(self) -> int | None:
        """If they have periods."""
        return None if self.first_rows is None else int(self.first_rows.sum())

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

    def at_first_period(self, values: Floats) -> Floats:
        """For each row, the value of its subject's first period."""
        first = self.first_rows
        return values if first is None else self.over_periods(values * first)

    @property
    def is_plain(self) -> bool:
        """Whether the mediators can be regressed on all the rows, with one intercept."""
        return self.strata is None and self.periods is None

    @cached_property
    def independent(self) -> "Sampling":
        """The same, with matched sets or many small strata as the clusters if there are no others.

        The scores within a stratum go together. For pairs, a sandwich of rows misses half.
        """
        if self.strata is None or self.clusters is not None:
            return self
        sizes = np.bincount(self.strata)
        are_small = len(sizes) >= _MANY_STRATA and sizes.mean() <= SMALL_STRATUM
        return replace(self, clusters=self.strata) if self.is_matched or are_small else self

    def on_rows(self, rows: Ints) -> "Sampling":
        clusters, strata = (
            None if codes is None else np.unique(codes[rows], return_inverse=True)[1]
            for codes in (self.clusters, self.strata)
        )
        weights = None if self.weights is None else self.weights[rows] / self.weights[rows].mean()
        periods = None if self.periods is None else self.periods[:, rows]
        survey = self.survey
        if survey is not None and self.clusters is not None:
            used = np.unique(self.clusters[rows])
            survey = np.r_[survey[used], np.delete(survey, used)]
        return replace(
            self, clusters=clusters, strata=strata, weights=weights, periods=periods, survey=survey
        )

    def units(self, n: int) -> list[Ints]:
        """The rows of each independent unit: one array, units × rows, for each size of unit."""
        return self._clusters or [np.arange(n)[:, None]]

    def stratum_rows(self, n: int) -> list[Ints]:
        """Likewise, the rows of each stratum."""
        return self._strata or [np.arange(n)[None]]

    def sandwich(self, influence: Floats) -> Floats:
        """The robust covariance, from each row's part in the errors of some estimates."""
        sums = self.cluster_sums(influence)
        return sums @ sums.T

    def cluster_sums(self, scores: Floats) -> Floats:
        """The scores of each independent unit: a row, a cluster or a matched set."""
        n, sampling = scores.shape[1], self.independent
        if sampling.clusters is None:
            return scores
        sums = np.hstack([scores.take(rows.T, 1).sum(1) for rows in sampling.units(n)])
        return sampling.within_strata(sums) * np.sqrt(sampling.small_sample_factor(n))

    def within_strata(self, sums: Floats) -> Floats:
        """A survey's units vary about their stratum's mean. One without rows has a sum of zero."""
        if self.survey is None or self.clusters is None:
            return sums
        every = np.zeros((len(sums), len(self.survey)))
        every[:, np.concatenate([self.clusters[rows[:, 0]] for rows in self.units(0)])] = sums
        for strata in self.survey_units:
            own, size = every[:, strata], strata.shape[1]
            every[:, strata] = (own - own.mean(axis=2, keepdims=True)) * np.sqrt(size / (size - 1))
        return every

    def small_sample_factor(self, n: int) -> float:
        """A survey has the clusters' part of it in each stratum."""
        if (count := self.independent.n_clusters) is None:
            return 1.0
        return (n - 1) / n if self.survey is not None else count / (count - 1) * (n - 1) / n

    @cached_property
    def survey_units(self) -> list[Ints]:
        """Likewise, the units of each of a survey's strata."""
        return by_size(self.survey)

    @cached_property
    def _clusters(self) -> list[Ints]:
        return by_size(self.clusters)

    @cached_property
    def _strata(self) -> list[Ints]:
        return by_size(self.strata)


@dataclass(frozen=True, eq=False)
class CaseControl(Sampling):
    """Rows that were sampled on a rare outcome, with no weights to undo that.

    The fit without mediators then gives the total effect, whatever the share of cases.
    """

    kind = "case-control"
    estimand = Estimand.DIFFERENCE
    assumes_rare_outcome = True

    @classmethod
    def of(cls, sampling: Sampling) -> "CaseControl":
        return cls(**{each.name: getattr(sampling, each.name) for each in fields(sampling)})

    @property
    def is_on_outcome(self) -> bool:
        return True

    @property
    def is_matched(self) -> bool:
        return self.strata is not None

    @property
    def is_plain(self) -> bool:
        return False

    def for_mediators(self, covariates: Floats, outcome: Floats) -> Floats:
        """Sampling on the outcome links its causes.

        Among the cases, and among the controls, the exposure moves the mediators as it does in the
        population.
        """
        return np.column_stack((covariates, outcome))


SAMPLINGS = {each.kind: each for each in (Sampling, CaseControl)}


def by_size(codes: Ints | None) -> list[Ints]:
    """The rows that share each code: one array, groups × rows, for each size of group."""
    if codes is None:
        return []
    order = np.argsort(codes, kind="stable")
    sizes = np.bincount(codes)[codes[order]]
    return [order[sizes == size].reshape(-1, size) for size in np.unique(sizes)]


def count_split(codes: Ints, groups: Ints) -> int:
    """How many of the `codes` lie in several `groups`. A row in no group has −1."""
    width = groups.max() + 1
    cells = np.unique((codes * width + groups)[groups >= 0])
    return int((np.bincount(cells // width) > 1).sum())
