"""Finds covariates that were computed from the exposure before they reached the model."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from medformula.common.arrays import Floats
from medformula.compiler.data.variable import Variable
from medformula.notes import Note
from medformula.notes import doubts as say

_GLANCE = 200
_FEWEST = 5  # rows away from a covariate's commonest value, without which chance makes patterns
_MOST_FACTORS = 30


def derived_covariates(exposures: list[Variable], covariates: list[Variable]) -> Iterator[Note]:
    numeric = [each.numbers for each in covariates if each.is_number]
    for exposure in exposures:
        is_graded = exposure.is_number and len(set(exposure.numbers[:_GLANCE].tolist())) > 2
        for covariate in covariates:
            is_product = covariate.is_number and _is_product(covariate.numbers, exposure, numeric)
            if is_product or (
                is_graded and _follows(_values(covariate), exposure.numbers, covariate.is_number)
            ):
                yield say.function_of_exposure(covariate.name, exposure.name)


def _values(variable: Variable) -> Floats:
    return variable.numbers if variable.is_number else variable.labels.codes.astype(np.float64)


def _follows(values: Floats, exposure: Floats, are_amounts: bool) -> bool:
    """Whether some values are a smooth or stepped function of the exposure."""
    for stop in (_GLANCE, None):
        order = np.argsort(exposure[:stop], kind="stable")
        along = values[order] if are_amounts else pd.factorize(values[order])[0]
        steps = np.diff(along)
        moves = np.sign(steps[steps != 0])
        if np.count_nonzero(np.diff(moves)) > 3 or steps[np.diff(exposure[order]) == 0].any():
            return False
    _, sizes = np.unique(values, return_counts=True)
    return len(values) >= 20 and len(values) - int(sizes.max()) >= _FEWEST + 2 * (len(moves) > 2)


def _is_product(values: Floats, exposure: Variable, numeric: list[Floats]) -> bool:
    """Whether some values are the exposure, or one of its levels, times another covariate."""
    if not 2 <= len(numeric) <= _MOST_FACTORS:
        return False
    if exposure.is_number:
        factor = exposure.numbers
    elif len(shown := np.flatnonzero(values)) in (0, len(values)):
        return False
    else:
        factor = 1.0 * (exposure.labels.codes == exposure.labels.codes[shown[0]])
    at = int(np.abs(values).argmax())
    return int(np.count_nonzero(values)) >= 2 * _FEWEST and any(
        other is not values
        and abs(factor[at] * other[at] - values[at]) <= 1e-4 * abs(values[at])
        and np.allclose(factor * other, values, rtol=1e-4, atol=0)
        for other in numeric
    )
