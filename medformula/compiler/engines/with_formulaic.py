"""The only module that uses formulaic, whose API is stable across patch releases only."""

import warnings
from contextlib import ExitStack
from typing import Any

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.errors import DataMismatchWarning
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS

from medformula.common.arrays import Floats

OFFERED = frozenset(TRANSFORMS)


_MENDED = {"exp10": lambda values: 10.0**values}  # formulaic has the tenth power


def build(
    terms: list[list[str]], frame: pd.DataFrame, namespace: dict[str, Any], learn_from: int | None
) -> list[tuple[list[str], Floats]]:
    """Names and columns for each term, a list of Python factors, in a model with an intercept."""
    parsed = [Term([Factor(code, eval_method="python") for code in term]) for term in terms]
    intercept = Term([Factor("1", eval_method="literal")])
    # Lower degrees go first, so that an interaction does not take over a main effect's columns.
    formula = SimpleFormula([intercept, *parsed], _ordering="degree")
    with ExitStack() as stack:
        # A value outside C(levels=...) would be coded as the reference level, with a mere warning.
        # The filters are shared between threads, so they are touched only then.
        if any("levels" in code for term in terms for code in term):
            stack.enter_context(warnings.catch_warnings())
            warnings.simplefilter("error", DataMismatchWarning)
        context = _MENDED | namespace
        matrix = formula.get_model_matrix(
            frame.iloc[:learn_from], context=context, na_action="ignore", output="numpy"
        )
        if learn_from is not None:
            matrix = matrix.model_spec.get_model_matrix(frame, context=context)
    spec, values = matrix.model_spec, np.asarray(matrix, dtype=np.float64)
    places = [spec.term_indices[term] for term in parsed]
    return [([spec.column_names[at] for at in place], values[:, place]) for place in places]
