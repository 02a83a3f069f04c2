"""A scan's records as a frame, and its notes."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from medformula.common.arguments import check_alpha
from medformula.inference.effects import critical_value
from medformula.inference.testing.multiplicity import adjusted
from medformula.many.fitter import Record
from medformula.many.scan.sets import Sets
from medformula.notes import Note, said, verbatim
from medformula.notes import runs as say


def scan_table(
    sets: Sets, records: list[Record], terms: tuple[str, ...], adjust: str, alpha: float
) -> pd.DataFrame:
    """A row for each set and term. A set that failed has the model's `terms`, and no figures."""
    check_alpha(alpha)
    rows = [len(record.terms or terms) for record in records]
    blank, shared = (np.nan,) * len(terms), set(map(str, shared_remarks(records)))

    def each(field: str, dtype: str) -> pd.api.extensions.ExtensionArray:
        values = pd.array([getattr(record, field) for record in records], dtype=dtype)
        return values.repeat(rows)

    words = cache(said)

    def note(record: Record) -> str:
        return record.failure or " ".join(
            text for text in words(record.notes) if text not in shared
        )

    estimates = np.array([value for record in records for value in record.estimates or blank])
    errors = np.array([value for record in records for value in record.std_errors or blank])
    margins = errors * np.repeat(critical_value(alpha, np.array([r.dof for r in records])), rows)
    p_values = np.array([record.p_value for record in records])
    return pd.DataFrame(
        {
            "set": np.repeat(np.array(sets.names, dtype=object), rows),
            "nobs": each("nobs", "Int64"),
            "n_mediators": each("n_mediators", "Int64"),
            "term": [term for record in records for term in record.terms or terms],
            "estimate": estimates,
            "std_error": errors,
            "conf_low": estimates - margins,
            "conf_high": estimates + margins,
            "p_value": np.repeat(p_values, rows),
            "p_adjusted": np.repeat(adjusted(p_values, adjust), rows),
            "note": np.repeat(np.array([note(record) for record in records], dtype=object), rows),
            "s_A": each("s_A", "Int64"),
            "s_M": each("s_M", "Int64"),
            "method": np.repeat(np.array([record.method for record in records], object), rows),
            "n_unmatched": np.repeat(sets.n_unmatched, rows),
        }
    )


def shared_remarks(records: list[Record]) -> list[Note]:
    """What is said of every fitted set is said once, of the scan."""
    fitted = list(dict.fromkeys(record.notes for record in records if not record.failure))
    shared = [note for notes in fitted[:1] for note in notes if not note.is_caution]
    for notes in fitted[1:]:
        # An old checkpoint has the same notes as words alone.
        shared = [note for note in shared if note in notes or str(note) in said(notes)]
    return shared


def scan_notes(sets: Sets, records: list[Record]) -> Iterator[Note]:
    """What holds for the scan as a whole."""
    failures = [[verbatim(record.failure)] if record.failure else [] for record in records]
    doubts = [[note for note in record.notes if note.is_caution] for record in records]
    for failed, notes in ((True, failures), (False, doubts)):
        if marked := [at for at, own in enumerate(notes) if own]:
            names = tuple(sets.names[at] for at in marked)
            yield say.marked_sets(failed, names, notes[marked[0]][0])
    yield from sets.notes
    yield from shared_remarks(records)
