"""Builds and checks the record of how the rows were sampled."""

from dataclasses import replace

import numpy as np
import pandas as pd

from medformula.common.arrays import Ints
from medformula.compiler.encode.encoding import Encoder
from medformula.compiler.encode.prevalence import prevalence_among
from medformula.compiler.resolve.sides import Terms
from medformula.equations import CaseControl, Outcome, Sampling
from medformula.equations.families import CONDITIONAL
from medformula.equations.sampling import SMALL_STRATUM, count_split
from medformula.errors import DataError
from medformula.notes import designs
from medformula.notes import outcomes as say

_CASES_IN_A_SET = 3  # on average; strata with more may be a cohort's
_NOTICED = 0.1  # a change in the log odds of a prevalence


def build_sampling(
    terms: Terms, encoder: Encoder, outcome: Outcome, given: Sampling, sampled: float | None
) -> tuple[Outcome, Sampling]:
    """The outcome changes if a Cox model stands for the conditional logistic one."""
    if given.weights is not None:  # so that their sum cannot overflow
        given = replace(given, weights=given.weights / given.weights.max())
    if (stated := given.prevalence) is not None:
        own = prevalence_among(outcome.values, stated, sampled)
        given = replace(given, prevalence=own)
        if abs(own - stated) > _NOTICED * stated * (1 - stated):
            encoder.notes.append(designs.prevalence_on_rows(stated, own))
    sampling = given.on_rows(encoder.rows).for_cases(outcome.values)
    if sampling.n_clusters == 1:
        raise DataError(
            "cluster= has one label on all the rows used, and at least 2 clusters are needed. "
            "Choose another column, or leave cluster= out."
        )
    codes = [pd.factorize(encoder.cells(f))[0] for term in terms.strata for f in term.factors]
    strata = np.unique(codes, axis=1, return_inverse=True)[1].ravel() if codes else None
    sampling = replace(sampling, strata=strata)
    if terms.case_control and given.prevalence is None:
        sampling = CaseControl.of(sampling)
    if sampling.weights is None and _times_say_nothing(outcome, strata):
        if _are_matched_sets(outcome, strata) and not _splits_strata(sampling):
            outcome = replace(outcome, family=CONDITIONAL)
            sampling = CaseControl.of(sampling)
            encoder.notes.append(designs.taken_as_matched(terms.strata[0].text))
        elif strata is None or np.mean(np.bincount(strata, outcome.values) > 0) > 0.9:
            encoder.notes.append(designs.one_event_time())
    if strata is not None:
        _check_strata(terms.strata[0].text, outcome, sampling, encoder)
    return outcome, sampling


def _times_say_nothing(outcome: Outcome, strata: Ints | None) -> bool:
    """Whether all the events of each stratum come at once, before any row has left."""
    if outcome.time is None:
        return False
    strata = np.zeros(len(outcome.time), np.intp) if strata is None else strata
    earliest = np.full(strata.max() + 1, np.inf)
    np.minimum.at(earliest, strata, outcome.time)
    have_entered = outcome.entry is None or (outcome.entry < earliest[strata]).all()
    return bool(have_entered and (outcome.time == earliest[strata])[outcome.values > 0].all())


def _are_matched_sets(outcome: Outcome, strata: Ints | None) -> bool:
    """Each has a case and a control, but for those that have lost rows."""
    if strata is None:
        return False
    sizes, cases = np.bincount(strata), np.bincount(strata, outcome.values)
    whole = sizes >= np.quantile(sizes, 0.9)
    is_mixed = (cases > 0) & (cases < sizes)
    return bool(is_mixed[whole].mean() > 0.95 and cases.mean() <= _CASES_IN_A_SET)


def _splits_strata(sampling: Sampling) -> bool:
    if sampling.clusters is None or sampling.strata is None:
        return False
    return count_split(sampling.strata, sampling.clusters) > 0


def _check_strata(text: str, outcome: Outcome, sampling: Sampling, encoder: Encoder) -> None:
    assert sampling.strata is not None
    sizes, cases = np.bincount(sampling.strata), np.bincount(sampling.strata, outcome.values)
    idle = (cases == 0) | (sizes == (cases if sampling.is_matched else 1))
    if idle.all():
        raise DataError(
            f"No level of {text} has both an event and another row to compare it with. Name the "
            "matched sets or the strata, and not the subjects."
        )
    if idle.any():
        counts = int(idle.sum()), len(idle), int(sizes[idle].sum())
        is_expected = not sampling.is_matched and sizes[idle].max() * cases.sum() < 5 * sizes.sum()
        if is_expected and sizes[idle].mean() > 1.5:
            encoder.notes.append(say.strata_without_events(*counts))
        else:
            encoder.notes.append(say.idle_strata(*counts, sampling.is_matched))
    if sampling.is_matched and _splits_strata(sampling):
        raise DataError(
            "cluster= splits some matched sets, and each must lie within one cluster. Controls "
            "who serve in several sets need no cluster=."
        )
    if sizes.mean() <= SMALL_STRATUM and _splits_strata(sampling):
        encoder.notes.append(designs.clusters_split_strata(len(sizes)))
