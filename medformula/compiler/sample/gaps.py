"""What is done about gaps in mediators: leave out columns, fill cells, or drop rows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from medformula.common.arrays import Ints, Mask
from medformula.compiler.sample.mediator_matrix import Mediators, gaps_by_mediator, gaps_by_row
from medformula.errors import DataError
from medformula.mediators import Chosen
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
    n_rows = mediators.values.shape[0]
    if keep is not None:
        n_rows, gappy = int(keep.sum()), np.flatnonzero(n_gaps)
        on_rows = Chosen(mediators.values, columns[gappy], np.flatnonzero(keep))
        n_gaps[gappy] = gaps_by_mediator(on_rows)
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
    is_complete = gaps_by_row(Chosen(mediators.values, gappy)) == 0
    keep = is_complete if keep is None else keep & is_complete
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
