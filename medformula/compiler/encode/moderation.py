"""Says where the main term of a curved or moderated exposure holds."""

import re
from collections.abc import Iterator, Mapping

from medformula.compiler.expressions.placeholders import value_of
from medformula.compiler.expressions.terms import Factor, Term


def where_terms_hold(
    exposures: tuple[Term, ...], references: Mapping[Factor, str | None]
) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each such term's label, and the conditions under which all the further terms are zero.

    `references` has the level that is coded as zero, for each factor that has one.
    """
    for term in exposures:
        own, conditions = set(term.factors), []
        is_slope = term.factors[0].code == value_of(min(term.ids)) and len(own) == 1
        for other in exposures:
            if own < set(other.factors):
                extra = (factor for factor in other.factors if factor not in own)
                conditions += [f"{each.label} = {references.get(each) or 0}" for each in extra]
            elif is_slope and other != term and other.ids == term.ids:
                is_power = re.fullmatch(r"I\(\w+ \*\* [2-9]\)", other.factors[0].code)
                conditions.append(f"{term.label} = 0" if is_power else f"fixed {other.label}")
        if conditions:
            yield term.label, tuple(dict.fromkeys(conditions))
