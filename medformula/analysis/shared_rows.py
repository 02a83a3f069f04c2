"""Refits several models on the rows that they share."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from medformula.analysis.fitted import Analysis
from medformula.errors import DataError, MedformulaError

_REASON = "not in every model"


def on_shared_rows(analyses: Mapping[str, Analysis]) -> dict[str, Analysis]:
    labels = {name: each.design.row_labels() for name, each in analyses.items()}
    if not all(each.is_unique for each in labels.values()):
        raise DataError("same_rows= needs data whose index gives each row a label of its own.")
    shared = reduce(pd.Index.intersection, labels.values())
    if shared.empty:
        raise DataError("The models have no row in common.")
    seen: dict[object, np.ndarray] = {}
    for name, analysis in analyses.items():
        rows, roles, equations = (
            labels[name].get_indexer(shared),
            analysis.design.roles,
            analysis.design.equations,
        )
        values = equations.outcome.values[rows]
        if not np.allclose(seen.setdefault((roles.outcome, roles.event), values), values):
            raise DataError(
                f"Rows with the same label have different values of {roles.outcome} in {name!r}. "
                "Fit every model to one frame, or index each frame by subject."
            )
    return {
        name: _refitted(name, each, labels[name].isin(shared)) for name, each in analyses.items()
    }


def _refitted(name: str, analysis: Analysis, keep: np.ndarray) -> Analysis:
    if keep.all():
        return analysis
    if analysis.pooling:
        raise MedformulaError(
            f"{name!r} is pooled, so it cannot be refitted. Use subset= in each fit."
        )
    rows = np.flatnonzero(keep)
    try:
        other = analysis.refit(rows=rows)
    except DataError as error:
        raise DataError(
            f"{name!r} cannot be fitted to the {len(rows):,} shared rows. {error}"
        ) from None
    lost = (*other.design.rows_lost, (_REASON, len(keep) - len(rows)))
    return replace(other, design=replace(other.design, rows_lost=lost))
