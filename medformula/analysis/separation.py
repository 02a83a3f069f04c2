"""Names the levels that separate an outcome."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import pandas as pd

from medformula.common.wording import as_label, count, listing, quote
from medformula.compiler import Design
from medformula.compiler.data.variable import Variable
from medformula.equations import Outcome
from medformula.equations.regression import separation
from medformula.errors import SeparationError

_MOST_VALUES = 20  # a column of numbers with more is an amount, and has no levels


@contextmanager
def naming_levels(design: Design) -> Iterator[None]:
    """The fit knows only columns of numbers, so its error gets the levels' names here."""
    try:
        yield
    except SeparationError:
        if levels := _exposure_levels(design) or covariate_levels(design):
            raise separation(listing(levels)) from None
        raise


def covariate_levels(design: Design) -> tuple[str, ...]:
    return _pure(([each] for each in design.covariates), design.equations.outcome)


def _exposure_levels(design: Design) -> tuple[str, ...]:
    """Of each variable, or else the cells of their interaction."""
    book, outcome = design.codebook, design.equations.outcome
    if book is None or len(book.rows) != len(outcome.values):  # an old fit, or one on fewer rows
        return ()
    own = [Variable(each.name, each.column.take(book.rows)) for each in book.variables.values()]
    return _pure(([each] for each in own), outcome) or _pure([own], outcome)


def _pure(groupings: Iterable[Sequence[Variable]], outcome: Outcome) -> tuple[str, ...]:
    """The levels without events, and in a logistic model those with nothing else."""
    found = []
    for variables in groupings:
        if any(each.is_number and each.column.nunique() > _MOST_VALUES for each in variables):
            continue
        keys = [each.column.to_numpy() for each in variables]
        for cell, values in pd.DataFrame({"events": outcome.values}).groupby(keys)["events"]:
            is_full = outcome.family.needs_two_values and values.all()
            if is_full or not values.any():
                pairs = zip(variables, cell, strict=True)
                name = " with ".join(f"{quote(each.name)} = {as_label(v)}" for each, v in pairs)
                events = "only events" if is_full else "no events"
                found.append(f"{name} has {events} on its {count(len(values), 'row')}")
    return tuple(found)
