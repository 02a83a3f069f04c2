"""What is done about gaps in mediators: leave out columns, fill cells, or drop rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from medformula._types import Floats, Ints, Mask
from medformula.compiler.mediators import Mediators
from medformula.compiler.table import chunks
from medformula.errors import DataError
from medformula.wording import count, listing, quote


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
    notes: tuple[str, ...]

    def worst(self, mediators: Mediators) -> tuple[tuple[str, int], ...]:
        gappy = np.flatnonzero(self.n_gaps)
        gappy = gappy[np.argsort(-self.n_gaps[gappy], kind="stable")]
        names = mediators.names[self.columns[gappy]].tolist()
        return tuple(zip(names, self.n_gaps[gappy].tolist(), strict=True))


def settle_gaps(
    mediators: Mediators, columns: Ints, keep: Mask | None, max_missing: float | None, fills: bool
) -> Gaps:
    n_gaps = mediators.n_gaps[columns]
    if not n_gaps.any():
        return Gaps(columns, n_gaps, keep, 0, ())
    n_rows = width = mediators.values.shape[1]
    if keep is not None:
        n_rows, gappy = int(keep.sum()), np.flatnonzero(n_gaps)
        for chunk in chunks(len(gappy), width):
            here = gappy[chunk]
            n_gaps[here] = (np.isnan(mediators.values[columns[here]]) & keep).sum(axis=1)
    notes = []
    rules = [(n_rows - 1.0, "with no values to impute from")] if fills else []
    if max_missing is not None:
        reason = f"missing on more than {100 * max_missing:g}% of the {n_rows:,} usable rows"
        rules.insert(0, (max_missing * n_rows + 1e-9, f"{reason} (max_missing={max_missing:g})"))
    for most, reason in rules:
        if (out := n_gaps > most).any():
            names = listing(mediators.names[columns[out]].tolist())
            notes.append(f"Left out {count(int(out.sum()), 'mediator')} {reason}: {names}.")
            columns, n_gaps = columns[~out], n_gaps[~out]
    gappy = columns[n_gaps > 0]
    if fills or not len(gappy):
        return Gaps(columns, n_gaps, keep, 0, tuple(notes))
    keep = np.ones(width, dtype=bool) if keep is None else keep.copy()
    for chunk in chunks(len(gappy), width):
        keep &= ~np.isnan(mediators.values[gappy[chunk]]).any(axis=0)
    return Gaps(columns, n_gaps, keep, n_rows - int(keep.sum()), tuple(notes))


def remedies(worst: tuple[tuple[str, int], ...]) -> str:
    subtraction = " - ".join(quote(name) for name, _ in worst[:2])
    return (
        "Leave out the mediators with many gaps (max_missing=0.2, or 0 for complete ones only), "
        "fill the gaps (impute='median', 'half_min' or a scikit-learn imputer), or subtract the "
        f"columns (M = ... - {subtraction})."
    )


def imputation_note(gaps: Gaps, n_rows: int, method: Any) -> str:
    how = {
        "median": "each mediator's median",
        "half_min": "half of each mediator's smallest value",
    }.get(method if isinstance(method, str) else "") or " ".join(repr(method).split())
    n_cells = int(gaps.n_gaps.sum())
    share = 100 * n_cells / (n_rows * len(gaps.columns))
    return (
        f"Imputed {count(n_cells, 'missing value')} ({share:.2g}% of the cells) in "
        f"{count(int((gaps.n_gaps > 0).sum()), 'mediator')} with {how}, from the rows used and "
        "before any block function. The standard errors treat imputed values as observed."
    )


def check_half_min(mediators: Mediators, columns: Ints) -> None:
    for chunk in chunks(len(columns), mediators.values.shape[1]):
        least = np.fmin.reduce(mediators.values[columns[chunk]], axis=1)
        if (wrong := least <= 0).any():
            raise DataError(
                "impute='half_min' stands for a positive amount below the limit of detection, but "
                f"the mediator {mediators.names[columns[chunk][wrong][0]]!r} has gaps and the "
                f"value {least[wrong][0]:g}. Use impute='median'; or give the raw amounts, with "
                "NaN for zeros, and take logs in the model: M = log(...)."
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
