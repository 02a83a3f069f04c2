"""Whether two fits are to imputed copies of one data set, in whatever order their rows come."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from medformula.common.arrays import Floats, Ints
from medformula.compiler import Design
from medformula.notes import data

_COMPARED = 20  # mediators whose values help to recognise a row
_RECOGNISED = 0.25  # the share of paired rows that must agree in some column of amounts


def other_sampling(first: Design, other: Design) -> str | None:
    """What differs, however the rows are paired: the rows used, or how they are grouped.

    Weights may be estimated from imputed values, and a Cox model's strata may be imputed.
    """
    ours, theirs = _values(first), _values(other)
    if ours.shape[1] != theirs.shape[1]:  # a level of a covariate was imputed in one copy alone
        ours, theirs = _values(first, covariates=False), _values(other, covariates=False)
    amounts = [at for at, column in enumerate(ours.T) if len(np.unique(column)) > len(ours) / 2]
    needed = max(len(ours), len(theirs)) / (2 if _are_subgroups(first, other) else 1)
    differing = "rows"
    for attempt, keys in enumerate(_keys(first, other, ours, theirs, amounts)):
        left, right = _paired(keys[: len(ours)], keys[len(ours) :])
        agreement = (ours[left] == theirs[right])[:, amounts].sum(axis=0)
        is_recognised = bool(amounts) and agreement.max() >= _RECOGNISED * len(left)
        # The labels come first, and need less proof: scale() gives each copy values of its own.
        is_lenient = attempt == 0 or not amounts
        if len(left) < needed or not (
            is_recognised or (is_lenient and _go_together(ours[left], theirs[right]))
        ):
            continue
        wanted, found = _groupings(first, left), _groupings(other, right)
        if found == wanted:
            return None
        differing = next(name for name in wanted if found[name] != wanted[name])
    return differing


def _go_together(ours: Floats, theirs: Floats) -> bool:
    """Whether most columns correlate over the paired rows, as they do not in separate studies."""
    ours, theirs = (each - each.mean(axis=0) for each in (ours, theirs))
    sizes = np.linalg.norm(ours, axis=0) * np.linalg.norm(theirs, axis=0)
    return bool(np.mean((ours * theirs).sum(axis=0) >= _RECOGNISED * sizes) > 0.5)


def _are_subgroups(first: Design, other: Design) -> bool:
    """Whether both have one subset=, in which imputed values may decide who is in."""
    ours, theirs = (
        [note.values[0] for note in each.notes if note.kind == data.subset.__name__]
        for each in (first, other)
    )
    # In one long table, each copy has a condition and rows of its own.
    is_stacked = not np.isin(first.equations.rows, other.equations.rows).any()
    return bool(ours and theirs) and (ours == theirs or is_stacked)


def _keys(
    first: Design, other: Design, ours: Floats, theirs: Floats, amounts: list[int]
) -> Iterator[Ints]:
    """Each plausible way to number the rows of both fits, so that a subject keeps its number."""
    yield pd.factorize(pd.Series([*first.row_labels(), *other.row_labels()], dtype=object))[0]
    # Copies in the same order may have labels of their own, as when cut from one long table.
    yield np.r_[first.equations.rows, other.equations.rows]
    if len(ours) == len(theirs):
        # Copies that were sorted and numbered afresh are known by the columns without gaps.
        complete = (np.sort(ours, axis=0) == np.sort(theirs, axis=0)).all(axis=0)
        kinds, keys = np.unique(np.vstack((ours, theirs))[:, complete], axis=0, return_inverse=True)
        if complete.all() or len(kinds) > len(ours) / 2:
            yield keys.ravel()
    for at in amounts:
        yield pd.factorize(np.r_[ours[:, at], theirs[:, at]])[0]


def _paired(ours: Ints, theirs: Ints) -> tuple[Ints, Ints]:
    """The positions of the keys that both have. Equal keys are paired in their order."""
    numbered = (
        keys * (len(ours) + len(theirs)) + pd.Series(keys).groupby(keys).cumcount().to_numpy()
        for keys in (ours, theirs)
    )
    _, left, right = np.intersect1d(next(numbered), next(numbered), return_indices=True)
    return left, right


def _groupings(design: Design, rows: Ints) -> dict[str, list[int] | None]:
    """The groups of some rows, numbered as they first appear, so that labels do not matter."""
    sampling = design.equations.sampling
    groupings = {
        "matched sets": sampling.strata if sampling.is_matched else None,
        "clusters": sampling.clusters,
        "survey strata": None if sampling.survey is None else sampling.survey[sampling.clusters],
    }
    return {
        name: None if codes is None else pd.factorize(codes[rows])[0].tolist()
        for name, codes in groupings.items()
    }


def _values(design: Design, *, covariates: bool = True) -> Floats:
    equations = design.equations
    mediators = design.mediators.take(np.arange(design.mediators.shape[1])[:_COMPARED])
    columns = [equations.outcome.values, equations.exposure, mediators.T]
    if equations.outcome.time is not None:
        columns.append(equations.outcome.time)
    if covariates:
        columns.append(equations.outcome_covariates)
    return np.column_stack(columns)
