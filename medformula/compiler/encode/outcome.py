"""Builds and checks the outcome, for each kind of family."""

from dataclasses import replace

import numpy as np
import pandas as pd

from medformula.common.arrays import Floats
from medformula.common.wording import as_label, count, listing
from medformula.compiler.encode.encoding import Encoder
from medformula.compiler.encode.rank import is_constant
from medformula.compiler.expressions.terms import Factor, Term
from medformula.compiler.resolve.sides import Terms
from medformula.equations import Outcome
from medformula.errors import DataError
from medformula.notes import data, outcomes


def build_outcome(terms: Terms, encoder: Encoder) -> tuple[Outcome, str | None]:
    """The outcome and, if it has two values, the one that counts as the event."""
    family, parts = (
        terms.family,
        [_amounts(term.factors[0], "An offset", encoder) for term in terms.offsets],
    )
    offset = np.sum(parts, axis=0) if parts else None
    if family.needs_times:
        return replace(_survival(terms.outcome, encoder), family=family, offset=offset), None
    name, (values, levels) = terms.outcome.label, _values(terms.outcome, encoder)
    if family.needs_two_values and len(levels) > 2:
        raise DataError(
            f"A logistic model needs an outcome with two values, but {name} has {len(levels):,}: "
            f"{listing(map(as_label, levels), 4)}. Say which is the event, as in I({name} > 0)."
        )
    if family.needs_counts and levels.dtype.kind == "f" and levels.tolist() != [0, 1]:
        _check_counts(name, values, levels, encoder)
        return Outcome(values, offset=offset, family=family), None
    if len(levels) > 2:
        return Outcome(values if offset is None else values - offset), None
    zero, one = (f"{v:.15g}" if isinstance(v, float) else repr(v) for v in levels.tolist())
    event, values = levels.tolist()[1], (values == values.max()).astype(np.float64)
    if not family.is_linear:
        encoder.notes += [outcomes.event_value(name, one, zero)] * (event not in (True, 1))
    elif offset is None:
        encoder.notes.append(data.two_valued_outcome(name, one, zero))
    else:
        raise DataError(
            f"{name} has two values, and offset() would be subtracted from them. For rates, use "
            "family='poisson'."
        )
    return Outcome(values, True, offset, family=family), None if event is True else as_label(event)


def _values(term: Term, encoder: Encoder) -> tuple[Floats, pd.Index]:
    """Numbers, or the codes of two labels; and the different values in rising order."""
    (item,) = encoder.encode([term])
    if len(item.names) > 1:
        raise DataError(
            f"The outcome {term.label} makes {len(item.names)} columns. An outcome is one column "
            "of numbers, or of exactly two labels."
        )
    if not item.names or is_constant(values := np.array(item.values[:, 0])):
        raise DataError(
            f"The outcome {term.label} is constant on the {count(len(encoder.rows), 'row')} "
            "used, so there is nothing to explain. Use rows on which it varies."
        )
    if item.labels is None:
        return values, pd.Index(np.unique(values))
    codes, levels = item.labels.codes.astype(np.float64), item.labels.categories.astype(object)
    # The later level may have been made the reference.
    return (values, levels[::-1]) if (values == 1 - codes).all() else (codes, levels)


def _check_counts(name: str, values: Floats, levels: pd.Index, encoder: Encoder) -> None:
    if levels[0] < 0:
        raise DataError(
            f"A Poisson model needs counts, but {name} is negative on "
            f"{count(int((values < 0).sum()), 'row')}, as with {levels[0]:g}. If that is a code "
            "for a missing value, replace it with NaN."
        )
    if len(levels) == 2:
        encoder.notes.append(outcomes.two_counts(name, *levels.tolist()))
    if (values != np.round(values)).any():
        encoder.notes.append(outcomes.fractional_counts(name))


def _amounts(factor: Factor, what: str, encoder: Encoder) -> Floats:
    (item,) = encoder.encode([Term((factor,), factor.span)])
    if item.labels is not None or len(item.names) != 1:
        raise DataError(f"{what} is one column of numbers, and {factor.label} is not. Convert it.")
    return np.array(item.values[:, 0])


def _survival(term: Term, encoder: Encoder) -> Outcome:
    duration, status = term.factors
    time = _amounts(duration, "The time in Surv()", encoder)
    if time.min() <= 0:
        raise DataError(
            f"The time {duration.label} is zero or negative on "
            f"{count(int((time <= 0).sum()), 'row')}, "
            f"as with {time.min():g}. Leave them out with subset={duration.text + ' > 0'!r}, or "
            "give "
            "an event on the first day a small positive time. In Surv(), the time comes first."
        )
    cells = encoder.cells(status)
    levels = pd.unique(cells).tolist()
    if set(levels) == {1, 2}:
        encoder.notes.append(outcomes.r_coding(status.label))
        cells = cells == 2
    elif not set(levels) <= {0, 1}:
        levels.sort(key=str)
        raise DataError(
            f"The event in Surv() must be true or false, or 1 or 0, but {status.label} holds "
            f"{listing(map(repr, levels), 4)}. Say which is the event, as in {status.text} == "
            f"{levels[-1]!r}; the others, competing events included, then count as censored."
        )
    if not (events := np.asarray(cells, dtype=np.float64)).any():
        raise DataError(
            f"No row used has an event: {status.label} is never true. Check its spelling."
        )
    return Outcome(events, True, time=time)
