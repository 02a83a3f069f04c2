"""Says where the rows went."""

from typing import Any

from medformula.common.wording import count
from medformula.compiler.sample.clusters import UNLABELLED, Clusters
from medformula.compiler.sample.gaps import Gaps, imputation_note
from medformula.compiler.sample.mediator_matrix import Mediators
from medformula.compiler.sample.rows import INCOMPLETE, Usable
from medformula.errors import DataError, TooFewRowsError
from medformula.notes import Note, designs, doubts
from medformula.notes import data as say
from medformula.notes.data import worst

_LARGE_SHARE = 0.1


def account(
    usable: Usable, mediators: Mediators, gaps: Gaps, clusters: Clusters, impute: Any, warn: bool
) -> tuple[tuple[tuple[str, int], ...], list[Note]]:
    """The rows lost by reason, and the notes on missing values."""
    notes = list(gaps.notes)
    n_unlabelled = 0 if clusters.keep is None else int((~clusters.keep).sum())
    n_missing = usable.n_missing + n_unlabelled + gaps.n_dropped
    n_rows = len(usable.rows) - n_unlabelled
    if n_missing:
        gappy = gaps.worst(mediators) if gaps.n_dropped else ()
        unlabelled = ((UNLABELLED, n_unlabelled),) if n_unlabelled else ()
        given = len(usable.rows) + usable.n_missing
        notes.append(say.incomplete_rows(n_missing, given, usable.gaps + unlabelled + gappy))
        if warn and gaps.n_dropped > _LARGE_SHARE * n_rows:
            notes.append(say.costly_gaps(gaps.n_dropped, n_rows, gappy[:2]))
    if impute is not None and gaps.n_gaps.any():
        notes.append(imputation_note(gaps, n_rows, impute))
    return ((*usable.lost, (INCOMPLETE, n_missing)) if n_missing else usable.lost), notes


def explained(error: DataError, usable: Usable, notes: tuple[Note, ...]) -> DataError:
    """An error about the rows that are left, with what became of the others."""
    kinds = doubts.gaps_not_seen.__name__, designs.gaps_follow_outcome.__name__
    causes = [str(note) for note in notes if note.kind == kinds[0]]
    causes = causes or [str(note) for note in notes if note.kind == kinds[1]]
    if causes:  # their advice takes the place of the error's own
        return type(error)(" ".join([f"{str(error).partition('. ')[0].rstrip('.')}.", *causes]))
    if not isinstance(error, TooFewRowsError):
        return error
    sentences = [f"Rows {reason}: {number:,}." for reason, number in usable.lost]
    if usable.gaps:
        lost = count(usable.n_missing, "row")
        sentences.append(f"Missing values in {worst(usable.gaps)} cost {lost}.")
    return TooFewRowsError(" ".join([str(error), *sentences]))
