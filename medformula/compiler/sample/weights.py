"""Reads `weights=`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from medformula.common.arrays import Floats, Ints, Mask
from medformula.common.wording import count, unknown_column
from medformula.compiler.data.alignment import align_vector
from medformula.compiler.data.cells import parse_numbers
from medformula.compiler.data.column_index import Catalog
from medformula.errors import DataError


def read_weights(weights: Any, catalog: Catalog, mediators: np.ndarray) -> Floats:
    """One number for each row of the data; NaN where there is none."""
    if not isinstance(weights, str):
        column = align_vector(weights, "weights", catalog.data)
    elif (id := catalog.find(weights)) is None:
        raise DataError(f"weights=: {unknown_column(weights, catalog.names)}")
    elif id in mediators:
        raise DataError(
            f"The weights {weights!r} are among the mediators. Subtract them from the block."
        )
    else:
        catalog.refuse_faults(np.array([id]))
        column = catalog.column(id)
    values, wrong = parse_numbers(column)
    if wrong.any():
        raise DataError(f"weights= takes numbers, not {column.iloc[int(wrong.argmax())]!r}.")
    return np.array(values)


def unusable_weights(weights: Floats, used: Mask, lack_mediators: Callable[[Ints], Mask]) -> Mask:
    """The rows outside a subsample, which lack mediators too. Any others are an error."""
    bad = used & ~(np.isfinite(weights) & (weights >= 0))
    wrong = weights[bad][~lack_mediators(np.flatnonzero(bad))] if bad.any() else weights[:0]
    for own, what in (
        (np.isnan(wrong), "missing"),
        (wrong < 0, "negative"),
        (wrong > 0, "infinite"),
    ):
        if own.any():
            raise DataError(
                f"The weight is {what} on {count(int(own.sum()), 'row')}. Give each row a positive "
                "weight, or 0 to leave it out."
            )
    return bad
