"""Why subjects repeat: as imputed copies, periods of follow-up, reused controls, or visits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from medformula.common.arrays import Floats
from medformula.compiler.data.variable import Variable
from medformula.compiler.inputs import Source
from medformula.compiler.resolve.sides import Terms
from medformula.compiler.review.periods import (
    Repeats,
    declared_periods,
    guessed_periods,
    split_subjects,
)
from medformula.compiler.review.scales import spread_over
from medformula.compiler.review.subjects import (
    Subjects,
    are_many,
    labelled,
    row_keys,
    subjects_by_name,
    subjects_by_values,
)
from medformula.compiler.sample.clusters import Clusters
from medformula.compiler.sample.rows import Usable
from medformula.equations import Equations
from medformula.equations.sampling import count_split
from medformula.errors import DataError
from medformula.mediators import MediatorSource
from medformula.notes import Note, adjustment
from medformula.notes import designs as say

_COPY = r"[._]?(imp|imputation|mi_m|mj)[._]?(no|num|number)?"
_MOST_COMPARED = 20  # mediators
_GRADED = 10  # different values
_BALANCED = -0.15  # κ of the exposure: −1 in a crossover of two periods, and −0.2 in one of six


@dataclass(frozen=True, eq=False)
class Rows:
    """A model's usable rows, as if each were a subject of its own."""

    source: Source
    terms: Terms
    usable: Usable
    mediators: MediatorSource
    equations: Equations

    def repeats(self, clusters: Clusters) -> Repeats:
        """What was declared, or else a guess from the model's own columns and the clusters."""
        grouped = None
        if clusters.codes is not None and not clusters.are_rows:
            grouped = Subjects.of(
                clusters.name, np.where(clusters.codes < 0, np.nan, clusters.codes)
            )
        if self.usable.subjects is not None:
            name = self.source.subject if isinstance(self.source.subject, str) else None
            return self._declared(Subjects(name, self.usable.subjects), clusters)
        candidates = [each for each in (grouped, self._by_values) if each and each.repeat]
        guesses = [self._guess(each, grouped is not None) for each in candidates]
        self._refuse_split_times()
        if mended := next((each for each in guesses if each.periods is not None), None):
            return mended
        notes = next((each.notes for each in guesses if each.notes), ())
        if (named := self._by_name) and notes:
            notes = self._copies(named) or notes
        elif named:
            notes = self._doubts(named, grouped is not None)
        if not notes and grouped and grouped.repeat and self._is_balanced(grouped):
            notes = self._crossover(grouped, True)
        return Repeats(notes)

    def _declared(self, subjects: Subjects, clusters: Clusters) -> Repeats:
        codes = clusters.codes
        if codes is not None and (split := count_split(subjects.codes, codes)):
            raise DataError(say.clusters_split_subjects(split))
        if self.usable.turns is not None:
            return declared_periods(subjects, self.usable.turns, self._some, self.equations)
        if self.equations.has_delayed_entry and subjects.sizes.max() > 1:
            raise DataError(say.several_rows(*subjects.counts))
        if not subjects.repeat:
            return Repeats()
        return Repeats(self._doubts(subjects, True) or self._crossover(subjects, True))

    def _guess(self, subjects: Subjects, are_clustered: bool) -> Repeats:
        if copies := self._copies(subjects):
            return Repeats(copies)
        if self.equations.has_delayed_entry and (not are_clustered or self._abut(subjects)):
            raise DataError(say.several_rows(None, *subjects.counts[1:]))
        periods = guessed_periods(subjects, self._right, self._some, self.equations)
        return periods or Repeats(() if are_clustered else self._unclustered(subjects))

    def _doubts(self, subjects: Subjects, are_clustered: bool) -> tuple[Note, ...]:
        """The same as a guess, but with warnings alone."""
        if copies := self._copies(subjects):
            return copies
        if self.equations.has_delayed_entry and self._abut(subjects):
            return (say.split_follow_up(*subjects.counts),)
        if guess := guessed_periods(subjects, self._right, self._some, self.equations):
            return (
                guess.notes if guess.periods is None else (say.periods_ignored(*subjects.counts),)
            )
        return () if are_clustered else self._unclustered(subjects)

    def _unclustered(self, subjects: Subjects) -> tuple[Note, ...]:
        sampling = self.equations.sampling
        if self._has_term(subjects):
            return ()
        if sampling.is_matched:
            # The conditional likelihood lets a subject serve in several sets.
            places = np.unique([subjects.codes, sampling.strata], axis=1).shape[1]
            is_doubled = are_many(len(subjects.codes) - places, places)
            return (say.repeated_in_sets(*subjects.counts),) * is_doubled
        has_copies = subjects.agreement(self.equations.outcome.values)[0] > 0.5
        repeated = say.repeated_subjects(*subjects.counts, has_copies)
        return repeated, *self._crossover(subjects, False)

    def _crossover(self, subjects: Subjects, are_clustered: bool) -> tuple[Note, ...]:
        """Mediators that stay the same within subjects have no effect to be compared there."""
        equations = self.equations
        varies = subjects.vary(equations.exposure.T) and subjects.vary(self._some)
        if not varies or self._has_term(subjects) or equations.sampling.is_on_outcome:
            return ()
        model = equations.outcome.family.model
        return (adjustment.exposed_within_subjects(subjects.name, model, are_clustered),)

    def _is_balanced(self, subjects: Subjects) -> bool:
        """Whether each has every exposure by design, and not by chance."""
        agreement, expected = subjects.agreement(row_keys(self.equations.exposure.T))
        return bool(agreement < _BALANCED - 2 / np.sqrt(max(expected, 1)))

    def _has_term(self, subjects: Subjects) -> bool:
        """Whether the outcome has an intercept or a stratum for each subject, under any name."""
        sampling, regression = self.equations.sampling, self.equations.for_outcome
        if sampling.strata is not None and not sampling.is_matched:
            return not count_split(sampling.strata, subjects.codes)
        levels = sampling.weighted(np.sin(subjects.codes + 1.0))
        return bool(np.abs(regression.residual(levels)).max() < 1e-6)

    def _copies(self, subjects: Subjects) -> tuple[Note, ...]:
        columns = labelled(self.source.data, _COPY)
        numbers = (name for name, cells in columns if _number_copies(cells.take(self.usable.rows)))
        if (copy := next(numbers, None)) or _are_imputed(subjects, self._some, self.equations):
            return (say.stacked_imputations(*subjects.counts, copy),)
        return ()

    def _abut(self, subjects: Subjects) -> bool:
        """Whether most of a subject's rows begin where another ends."""
        entry, time = self.equations.outcome.entry, self.equations.outcome.time
        assert entry is not None
        assert time is not None
        order = np.lexsort((time, entry, subjects.codes))
        abut = entry[order[1:]] == time[order[:-1]]
        return bool(abut[np.diff(subjects.codes[order]) == 0].mean() > 0.8)

    def _refuse_split_times(self) -> None:
        is_checked = self.equations.has_delayed_entry and not self.terms.reads_as_before
        if is_checked and (number := split_subjects(self.equations.outcome)):
            raise DataError(say.several_rows(None, number, len(self.usable.rows)))

    @cached_property
    def _by_values(self) -> Subjects | None:
        return subjects_by_values(self.mediators, self.equations)

    @cached_property
    def _by_name(self) -> Subjects | None:
        return subjects_by_name(self.source.data, self.usable.rows)

    @property
    def _some(self) -> Floats:
        return self.mediators.take(spread_over(np.arange(self.mediators.shape[1]), _MOST_COMPARED))

    @property
    def _right(self) -> list[Variable]:
        variables = self.usable.variables
        return [each for id, each in variables.items() if id not in self.terms.outcome.ids]


def _number_copies(cells: pd.Series | pd.Index) -> bool:
    """Whether a column has about as many rows for each value, but perhaps the original's."""
    sizes = cells.value_counts().to_numpy()
    usual = np.median(sizes)
    return bool(len(sizes) > 1 and usual >= 10 and np.mean(np.abs(sizes / usual - 1) < 0.05) > 0.6)


def _are_imputed(subjects: Subjects, mediators: Floats, equations: Equations) -> bool:
    """All have as many rows, which are mostly the same, but for some subjects' amounts."""
    sizes, outcome = subjects.sizes, equations.outcome.values
    if np.median(sizes) < 3 or np.mean(sizes == np.median(sizes)) < 0.5:
        return False
    if subjects.agreement(outcome)[0] <= 0.5:
        return False
    others = equations.exposure.T, equations.mediator_covariates.T, equations.outcome_covariates.T
    columns = np.nan_to_num(np.vstack((outcome, mediators, *others)))
    same = np.array([subjects.share_alike(each) for each in columns])
    changing = columns[same < 1 - 1e-9]
    return bool(same.min() > 0.2 and any(len(np.unique(each)) > _GRADED for each in changing))
