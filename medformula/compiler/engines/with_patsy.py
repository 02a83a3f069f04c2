"""The only module that uses patsy."""

from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from medformula.common.arrays import Floats

OFFERED = frozenset(patsy.builtins.__all__)


class _Factor(patsy.EvalFactor):
    """Keeps its code as its name; patsy would respace it."""

    def __init__(self, code: str) -> None:
        super().__init__(code)
        self._written = code

    def name(self) -> str:
        return self._written


def build(
    terms: list[list[str]], frame: pd.DataFrame, namespace: dict[str, Any], learn_from: int | None
) -> list[tuple[list[str], Floats]]:
    """Names and columns for each term, a list of Python factors, in a model with an intercept."""
    parsed = [patsy.Term([_Factor(code) for code in term]) for term in terms]
    matrix = patsy.dmatrix(
        patsy.ModelDesc([], [patsy.INTERCEPT, *parsed]),
        frame.iloc[:learn_from],
        eval_env=patsy.EvalEnvironment([namespace]),
        NA_action=patsy.NAAction(NA_types=[]),
    )
    if learn_from is not None:
        matrix = patsy.dmatrix(matrix.design_info, frame, NA_action=patsy.NAAction(NA_types=[]))
    info, values = matrix.design_info, np.asarray(matrix, dtype=np.float64)
    places = [info.term_slices[term] for term in parsed]
    return [(info.column_names[place], values[:, place]) for place in places]
