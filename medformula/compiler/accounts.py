"""Says where the rows went."""

from typing import Any

from medformula.compiler.clusters import UNLABELLED, Clusters
from medformula.compiler.gaps import Gaps, imputation_note, remedies
from medformula.compiler.mediators import Mediators
from medformula.compiler.rows import MISSING, Usable, worst
from medformula.wording import count

_LARGE_SHARE = 0.1


def account(
    usable: Usable, mediators: Mediators, gaps: Gaps, clusters: Clusters, impute: Any, warn: bool
) -> tuple[tuple[tuple[str, int], ...], list[str]]:
    """The rows lost by reason, and the notes on missing values."""
    notes = list(gaps.notes)
    n_unlabelled = 0 if clusters.keep is None else int((~clusters.keep).sum())
    n_missing = usable.n_missing + n_unlabelled + gaps.n_dropped
    n_rows = len(usable.rows) - n_unlabelled
    if n_missing:
        gappy = gaps.worst(mediators) if gaps.n_dropped else ()
        unlabelled = ((UNLABELLED, n_unlabelled),) if n_unlabelled else ()
        notes.append(
            f"Dropped {n_missing:,} of {count(len(usable.rows) + usable.n_missing, 'row')} "
            f"for missing values in {worst(usable.gaps + unlabelled + gappy)}."
        )
        if warn and gaps.n_dropped > _LARGE_SHARE * n_rows:
            notes.append(
                f"Gaps in the mediators alone cost {gaps.n_dropped:,} of {n_rows:,} rows "
                f"({gaps.n_dropped / n_rows:.0%}), and the rest may not be typical. "
                + remedies(gappy)
            )
    if impute is not None and gaps.n_gaps.any():
        notes.append(imputation_note(gaps, n_rows, impute))
    return ((*usable.lost, (MISSING, n_missing)) if n_missing else usable.lost), notes


def losses(usable: Usable) -> list[str]:
    """Sentences for an error about too few rows."""
    sentences = [f"Rows {reason}: {number:,}." for reason, number in usable.lost]
    if usable.gaps:
        lost = count(usable.n_missing, "row")
        sentences.append(f"Missing values in {worst(usable.gaps)} cost {lost}.")
    return sentences
