"""Reads `cluster=`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.arrays import Ints, Mask
from medformula.common.wording import unknown_column
from medformula.compiler.data.alignment import align_vector
from medformula.compiler.data.cells import is_missing
from medformula.compiler.inputs import Source
from medformula.compiler.sample.rows import refusal
from medformula.errors import DataError

UNLABELLED = "the cluster labels"


@dataclass(frozen=True, eq=False)
class Clusters:
    """Cluster labels over the usable rows."""

    codes: Ints | None = None
    keep: Mask | None = None
    """The rows that have a label; None for all."""
    key: bytes = b""
    """Equal for equal labels."""


NO_CLUSTERS = Clusters()


def read_clusters(cluster: Any, source: Source, rows: Ints) -> Clusters:
    data = source.data
    if not isinstance(cluster, str):
        labels = align_vector(cluster, "cluster", data)
    elif cluster not in data.positions and data.index is not None and cluster in data.index.names:
        labels = pd.Series(data.index.get_level_values(cluster))
    elif cluster not in data.positions:
        hint = " Or pass the labels themselves, one for each row."
        raise DataError(f"cluster=: {unknown_column(cluster, data.names)}{hint}")
    elif cluster in data.repeated:
        raise DataError(f"The column name {cluster!r} is repeated in data. Rename one.")
    else:
        labels = data.column(data.positions[cluster])
    try:
        codes = np.where(is_missing(labels), -1, pd.factorize(labels)[0])[rows]
    except TypeError:
        raise DataError("cluster= takes one label a row: numbers or text.") from None
    keep = codes >= 0
    if source.missing == "raise" and not keep.all():
        raise refusal(((UNLABELLED, int((~keep).sum())),))
    if not keep.any():
        raise DataError("cluster= has no label on any row used. Choose another column.")
    return Clusters(codes, None if keep.all() else keep, codes.tobytes())
