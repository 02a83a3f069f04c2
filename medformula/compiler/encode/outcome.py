"""Builds and checks the outcome."""

import numpy as np
import pandas as pd

from medformula.common.wording import as_label, count
from medformula.compiler.encode.encoding import Encoder
from medformula.compiler.encode.rank import is_constant
from medformula.compiler.expressions.terms import Term
from medformula.equations import Outcome
from medformula.errors import DataError
from medformula.notes import data as say


def build_outcome(term: Term, encoder: Encoder) -> tuple[Outcome, str | None]:
    """The outcome and, if it has two values, the one that counts as the event."""
    (item,) = encoder.encode([term])
    if item.labels is not None:
        values, levels = item.labels.codes.astype(np.float64), item.labels.categories
    elif len(item.names) == 1:
        values = item.values[:, 0]
        levels = pd.Index(np.unique(values))
    if len(item.names) > 1:
        raise DataError(
            f"The outcome {term.label} makes {len(item.names)} columns. An outcome is one column "
            "of numbers, or of exactly two labels."
        )
    if not item.names or is_constant(values):
        raise DataError(
            f"The outcome {term.label} is constant on the {count(len(encoder.rows), 'row')} "
            "used, so there is nothing to explain. Use rows on which it varies."
        )
    if len(levels) > 2:
        return Outcome(np.array(values)), None
    if item.labels is not None and (item.values[:, 0] == 1 - values).all():
        values, levels = 1 - values, levels[::-1]  # the later level was made the reference
    zero, one = (f"{v:.15g}" if isinstance(v, float) else repr(v) for v in levels.tolist())
    encoder.notes.append(say.two_valued_outcome(term.label, one, zero))
    event = levels.tolist()[1]
    outcome = Outcome((values == values.max()).astype(np.float64), two_valued=True)
    return outcome, None if event is True else as_label(event)
