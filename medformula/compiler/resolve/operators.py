"""What the operators of the language do to columns and terms."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from medformula.compiler.expressions.placeholders import outside, value_of
from medformula.compiler.expressions.terms import (
    Item,
    Selection,
    Term,
    column_ids,
    product,
)
from medformula.language.syntax import Node, Number, Operation, Span, leaves
from medformula.mediators.functions import block_function
from medformula.notes import Note
from medformula.notes import doubts as say

_MOST_TERMS = 2000


def as_items(term: Term) -> list[Item]:
    """A term in the form in which its own text would resolve, so that it can be subtracted."""
    code = term.factors[0].code
    if len(term.factors) > 1 or len(term.ids) > 1 or term.special:
        return [term]
    *calls, core = code.rstrip(")").split("(")
    functions = [block_function(call.removeprefix(outside(""))) for call in reversed(calls)]
    if core != value_of(min(term.ids)) or None in functions:
        return [term]
    call = Span.of(term.text) if functions else None
    return [Selection(np.array([*term.ids]), term.span, False, tuple(map(str, functions)), call)]


def subtract(items: list[Item], unwanted: list[Item]) -> tuple[list[Item], bool]:
    """What remains, and whether anything went."""
    terms = {item for item in unwanted if isinstance(item, Term)}
    columns = [item for item in unwanted if isinstance(item, Selection)]
    remaining: list[Item] = []
    changed = False
    for item in items:
        if isinstance(item, Term):
            changed |= item in terms
            remaining += [] if item in terms else [item]
            continue
        # A bare name takes a column out of log(block), but `log(age) + age - age` keeps its log.
        hits = (
            other
            for other in columns
            if other.functions == item.functions
            or (not other.functions and (other.selected or not item.call))
        )
        kept = item.ids[~np.isin(item.ids, column_ids(hits))]
        changed |= len(kept) < len(item.ids)
        remaining += [replace(item, ids=kept)] if len(kept) else []
    return remaining, changed


def intersect(left: list[Item], right: list[Item], span: Span) -> list[Item]:
    sides = [[item for item in side if isinstance(item, Selection)] for side in (left, right)]
    if any(item.functions for item in sides[1]):
        if any(item.functions for item in sides[0]):
            raise span.error("Both sides of & have a function. Write it once: log(a & b).")
        left, right = right, left
    ids = column_ids(right)
    common: list[Item] = []
    for item in left:
        if isinstance(item, Term):
            common += [item] if item in right else []
        elif len(kept := item.ids[np.isin(item.ids, ids)]):
            common.append(replace(item, ids=kept))
    return common


def apply(function: str, argument: Node, items: list[Item]) -> list[Item]:
    """A block function of a group or a selector."""
    wrong = [leaf.span for leaf in leaves(argument) if isinstance(leaf, Number)]
    wrong += [item.span for item in items if isinstance(item, Term)]
    if wrong:
        raise wrong[0].error(_arithmetic(function.split()[0]))
    return [
        replace(item, functions=(*item.functions, function), call=None)
        for item in items
        if isinstance(item, Selection)
    ]


def _arithmetic(function: str) -> str:
    return (
        f"Inside {function}() of a block, + and - join and remove columns; they do no "
        "arithmetic. For log(x + 1) write log1p(x), and compute anything else in the data."
    )


def interact(node: Operation, side: Callable[[Node], list[Term]], notes: list[Note]) -> list[Item]:
    """a:b, a*b, a/b, b %in% a and (a + b)**2. `side` gives the terms of an operand."""
    left, span = side(node.left), node.span
    if node.operator in ("**", "^"):
        power = node.right.value if isinstance(node.right, Number) else 0.0
        if power < 1 or not power.is_integer():
            raise node.right.span.error("A power of terms is a whole number, as in (a + b)**2.")
        if len(left) == 1 and power > 1:
            # The engines would quietly read age**2 as age.
            raise span.error(
                f"In a formula, {node.operator} crosses terms, so this is just {left[0].text}. "
                f"For a power, write I({left[0].text}**{power:.0f})."
            )
        terms = left
        for _ in range(min(int(power), len(left)) - 1):
            crossed = dict.fromkeys(terms)
            for term in terms:
                crossed |= dict.fromkeys(product([term], left, span))
                limit_terms(len(crossed), span)
            terms = list(crossed)
    else:
        right = side(node.right)
        limit_terms(len(left) * len(right), span)
        if len(left) == 1 and left == right:
            notes.append(say.crossed_with_itself(span.text, left[0].text))
        if node.operator == "%in%":
            left, right = right, left
        if node.operator == ":":
            terms = product(left, right, span)
        elif node.operator == "*":
            terms = left + right + product(left, right, span)
        else:
            factors = dict.fromkeys(factor for term in left for factor in term.factors)
            terms = left + product([Term(tuple(factors), span)], right, span)
    return [item for term in terms for item in as_items(term)]


def limit_terms(n_terms: int, span: Span) -> None:
    if n_terms > _MOST_TERMS:
        raise span.error(
            f"This interaction would make {n_terms:,} terms or more, and covariates are not "
            "penalised. Cross only a few columns."
        )
