"""A scan's records as a frame, and its notes."""

from collections import Counter

import numpy as np
import pandas as pd

from medformula.inference.laws import critical_value
from medformula.inference.multiplicity import adjusted
from medformula.inference.options import check_alpha
from medformula.scan.fitter import Record
from medformula.scan.sets import Sets
from medformula.wording import count, listing


def scan_table(
    sets: Sets, records: list[Record], terms: tuple[str, ...], adjust: str, alpha: float
) -> pd.DataFrame:
    """A row for each set and term. A set that failed has the model's `terms`, and no figures."""
    check_alpha(alpha)
    rows = [len(record.terms or terms) for record in records]
    blank, shared = (np.nan,) * len(terms), set(shared_remarks(records))

    def each(field: str, dtype: str) -> pd.api.extensions.ExtensionArray:
        values = pd.array([getattr(record, field) for record in records], dtype=dtype)
        return values.repeat(rows)

    def note(record: Record) -> str:
        own = (remark for remark in record.remarks if remark not in shared)
        return record.failure or " ".join((*record.cautions, *own))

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


def shared_remarks(records: list[Record]) -> list[str]:
    """What is said of every fitted set is said once, of the scan."""
    fitted = [record for record in records if not record.failure]
    times = Counter(remark for record in fitted for remark in set(record.remarks))
    return (
        [remark for remark in fitted[0].remarks if times[remark] == len(fitted)] if fitted else []
    )


def scan_cautions(sets: Sets, records: list[Record]) -> list[str]:
    notes = []
    for field, verb in (("failure", "could not be fitted"), ("cautions", "came with a warning")):
        if marked := [at for at, record in enumerate(records) if getattr(record, field)]:
            example, names = records[marked[0]], [sets.names[at] for at in marked]
            notes.append(
                f"{count(len(marked), 'set')} {verb} ({listing(names, 3)}); see the note column of "
                f"the table. For {names[0]}: {example.failure or example.cautions[0]}"
            )
    return notes
