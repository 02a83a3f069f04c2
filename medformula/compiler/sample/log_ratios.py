"""The centred log ratio, which unlike the other block functions needs a whole row of parts."""

from collections.abc import Iterator

import numpy as np

from medformula.common.arrays import Floats, Ints, chunks
from medformula.compiler.data.column_index import Catalog
from medformula.compiler.resolve.plan import Plan
from medformula.errors import DataError
from medformula.notes import Note
from medformula.notes import further as say


def mean_logs(catalog: Catalog, ids: Ints, pseudocount: float, rows: Ints) -> Floats:
    """The log of each row's geometric mean. A set in a scan keeps that of the whole block."""
    total = np.zeros(len(rows))
    for sheet in catalog.holding(ids):
        own = ids[sheet.holds(ids)]
        for chunk in chunks(len(own), len(rows)):
            values = np.empty((len(own[chunk]), len(rows)))
            sheet.table.read(own[chunk] - sheet.first, sheet.rows[rows], values)
            for bad, what, remedy in (
                (np.isnan(values), "has gaps", "Fill them, with 0 if they mean none seen."),
                (values < 0, "is negative", "It takes shares or counts, before any log."),
                (
                    values + pseudocount == 0,
                    "has zeros",
                    "Add a small amount to every part: clr(..., pseudocount=0.5) for counts, or "
                    "half the smallest share.",
                ),
            ):
                if bad.any():
                    name = catalog.names[own[chunk][bad.any(axis=1).argmax()]]
                    raise DataError(
                        f"clr() needs the log of every part, but {name!r} {what}. {remedy}"
                    )
            total += np.log(values + pseudocount).sum(axis=0)
    return total / len(ids)


def log_ratio_notes(plan: Plan) -> Iterator[Note]:
    return (say.log_ratios(len(ids), pseudocount) for ids, pseudocount in plan.log_ratios.values())
