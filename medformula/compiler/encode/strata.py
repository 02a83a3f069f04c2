"""Builds and checks the record of how the rows were sampled."""

import numpy as np
import pandas as pd

from medformula.common.arrays import Floats, Ints
from medformula.compiler.encode.encoding import Encoder
from medformula.compiler.resolve.sides import Terms
from medformula.equations import Sampling
from medformula.errors import DataError
from medformula.notes import outcomes as say


def build_sampling(
    terms: Terms, encoder: Encoder, events: Floats, clusters: Ints | None
) -> Sampling:
    if clusters is not None:
        clusters = np.unique(clusters, return_inverse=True)[1]
        if clusters.max() < 1:
            raise DataError(
                "cluster= has one label on all the rows used, and at least 2 clusters are needed. "
                "Choose another column, or leave cluster= out."
            )
    if not terms.strata:
        return Sampling(clusters, case_control=terms.case_control)
    codes = [pd.factorize(encoder.cells(f))[0] for term in terms.strata for f in term.factors]
    strata = np.unique(codes, axis=1, return_inverse=True)[1].ravel()
    sizes, cases = np.bincount(strata), np.bincount(strata, events)
    idle = (cases == 0) | (sizes == (cases if terms.case_control else 1))
    if idle.all():
        raise DataError(
            f"No level of {terms.strata[0].text} has both an event and another row to compare it "
            "with. Name the matched sets or the strata, and not the subjects."
        )
    if idle.any():
        counts = int(idle.sum()), len(idle), int(sizes[idle].sum())
        encoder.notes.append(say.idle_strata(*counts, terms.case_control))
    if (
        terms.case_control
        and clusters is not None
        and np.unique([strata, clusters], axis=1).shape[1] > len(sizes)
    ):
        raise DataError("cluster= splits some matched sets. Each must lie within one cluster.")
    return Sampling(clusters, strata, terms.case_control)
