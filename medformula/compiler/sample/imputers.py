"""Fills gaps with one of scikit-learn's imputers."""

from typing import Any

import numpy as np

from medformula.common.arrays import Floats
from medformula.errors import DataError


def with_imputer(values: Floats, imputer: Any) -> Floats:
    """Mediators × rows, with the gaps filled. It needs them all in memory at once."""
    from sklearn.base import clone

    name = type(imputer).__name__
    try:
        filled = np.asarray(clone(imputer).fit_transform(values.T.copy()), dtype=values.dtype).T
    except Exception as error:
        raise DataError(f"{name} failed ({error}). Check it, or use impute='median'.") from error
    if filled.shape != values.shape or not np.isfinite(filled).all():
        raise DataError(
            f"impute= must fill every gap and keep the columns as they are, and {name} does not. "
            "Use an imputer such as KNNImputer(), without add_indicator."
        )
    if not (np.isclose(filled, values, rtol=1e-5, atol=0) | np.isnan(values)).all():
        raise DataError(
            f"impute= must leave the observed values as they are, and {name} changes them. Use "
            "an imputer alone, and put scale() or log() in the model."
        )
    return np.ascontiguousarray(np.where(np.isnan(values), filled, values))
