"""What is done about gaps in mediators: leave out columns, fill cells, or drop rows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from medformula.common.arrays import Floats, Ints, Mask, chunks
from medformula.compiler.sample.mediator_matrix import Mediators
from medformula.errors import DataError
from medformula.notes import Note
from medformula.notes import data as say


@dataclass(frozen=True, eq=False)
class Gaps:
    """The outcome for one choice of columns."""

    columns: Ints
    """The columns that stay."""
    n_gaps: Ints
    """For each of them, on the rows otherwise usable."""
    keep: Mask | None
    """The usable rows that stay; None for all."""
    n_dropped: int
    notes: tuple[Note, ...]

    def worst(self, mediators: Mediators) -> tuple[tuple[str, int], ...]:
        gappy = np.flatnonzero(self.n_gaps)
        gappy = gappy[np.argsort(-self.n_gaps[gappy], kind="stable")]
        names = mediators.names[self.columns[gappy]].tolist()
        return tuple(zip(names, self.n_gaps[gappy].tolist(), strict=True))


def settle_gaps(
    mediators: Mediators, columns: Ints, keep: Mask | None, max_missing: float | None, fills: bool
) -> Gaps:
    n_gaps = mediators.n_gaps[columns]
    if not np.count_nonzero(n_gaps):
        return Gaps(columns, n_gaps, keep, 0, ())
    n_rows = width = mediators.values.shape[1]
    if keep is not None:
        n_rows, gappy = int(keep.sum()), np.flatnonzero(n_gaps)
        for chunk in chunks(len(gappy), width):
            here = gappy[chunk]
            n_gaps[here] = (np.isnan(mediators.values[columns[here]]) & keep).sum(axis=1)
    notes = []
    rules: list[tuple[float, Callable[[int, tuple[str, ...]], Note]]] = []
    if max_missing is not None:
        why = partial(say.too_many_gaps, max_missing=max_missing, rows=n_rows)
        rules.append((max_missing * n_rows + 1e-9, why))
    if fills:
        rules.append((n_rows - 1.0, say.nothing_to_impute_from))
    for most, note in rules:
        if (out := n_gaps > most).any():
            notes.append(note(int(out.sum()), tuple(mediators.names[columns[out][:5]])))
            columns, n_gaps = columns[~out], n_gaps[~out]
    gappy = columns[n_gaps > 0]
    if fills or not len(gappy):
        return Gaps(columns, n_gaps, keep, 0, tuple(notes))
    keep = np.ones(width, dtype=bool) if keep is None else keep.copy()
    for chunk in chunks(len(gappy), width):
        keep &= ~np.isnan(mediators.values[gappy[chunk]]).any(axis=0)
    return Gaps(columns, n_gaps, keep, n_rows - int(keep.sum()), tuple(notes))


def imputation_note(gaps: Gaps, n_rows: int, method: Any) -> Note:
    cells, imputer = int(gaps.n_gaps.sum()), " ".join(str(method).split())
    share = cells / (n_rows * len(gaps.columns))
    return say.imputed(cells, share, int(np.count_nonzero(gaps.n_gaps)), imputer)


def check_half_min(mediators: Mediators, columns: Ints) -> None:
    least = mediators.extremes[0, columns]
    if (wrong := least <= 0).any():
        raise DataError(
            "impute='half_min' stands for a positive amount below the limit of detection, but "
            f"the mediator {mediators.names[columns[wrong][0]]!r} has gaps and the value "
            f"{least[wrong][0]:g}. Use impute='median'; or give the raw amounts, with NaN for "
            "zeros, and take logs in the model: M = log(...)."
        )


def impute(values: Floats, n_gaps: Ints, method: Any) -> None:
    """Fill the gaps in mediators × rows, in place."""
    if not isinstance(method, str):
        np.copyto(values, _with_imputer(values, method), where=np.isnan(values), casting="unsafe")
        return
    gappy = np.flatnonzero(n_gaps)
    for chunk in chunks(len(gappy), values.shape[1]):
        some = values[gappy[chunk]]
        fill = np.nanmedian(some, axis=1) if method == "median" else np.nanmin(some, axis=1) / 2
        values[gappy[chunk]] = np.where(np.isnan(some), fill[:, None], some)


def _with_imputer(values: Floats, imputer: Any) -> Floats:
    from sklearn.base import clone

    name = type(imputer).__name__
    try:
        filled = np.asarray(clone(imputer).fit_transform(values.T.copy()), dtype=values.dtype).T
    except Exception as error:
        raise DataError(f"{name} failed ({error}). Check it, or use impute='median'.") from error
    if filled.shape != values.shape or not np.isfinite(filled).all():
        raise DataError(
            f"impute= must fill every gap and keep the columns as they are, and {name} does not. "
            "Use an imputer such as KNNImputer(), without add_indicator."
        )
    if not (np.isclose(filled, values, rtol=1e-5, atol=0) | np.isnan(values)).all():
        raise DataError(
            f"impute= must leave the observed values as they are, and {name} changes them. Use "
            "an imputer alone, and put scale() or log() in the model."
        )
    return filled
