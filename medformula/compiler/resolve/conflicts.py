"""Refuses models in which a column has two roles, or the equations disagree."""

from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np

from medformula.common.arrays import Ints
from medformula.common.wording import listing, quote
from medformula.compiler.expressions.specials import OFFSET, SURVIVAL
from medformula.compiler.expressions.terms import (
    CROSSED,
    Item,
    Selection,
    Term,
    all_ids,
    column_ids,
)
from medformula.compiler.resolve.resolver import Resolver
from medformula.compiler.resolve.sides import Sides, Terms
from medformula.errors import DataError, FormulaError
from medformula.language.syntax import Span
from medformula.mediators.functions import FUNCTIONS
from medformula.notes import Note
from medformula.notes import data as say


def outcome_term(side: Sides, resolver: Resolver) -> Term:
    terms = resolver.terms(side.left) if len(column_ids(side.left)) < 2 else []
    if len(terms) != 1 or (
        terms[0].special != SURVIVAL and (terms[0].special or terms[0].factors[1:])
    ):
        raise side.equation.left.span.error(
            "This equation has the mediators on its right, so its left is the outcome, which "
            "must be one column. Fit one model for each outcome."
        )
    return terms[0]


def block_ids(side: Sides, resolver: Resolver) -> Ints:
    for item in side.left:
        if isinstance(item, Term):
            raise item.span.error(
                f"A mediator is a column, or one of {', '.join(FUNCTIONS)} of columns. "
                f"Add {item.text} to the data as a column of its own."
            )
    ids = np.flatnonzero(np.bincount(column_ids(side.left)))
    resolver.catalog.refuse_repeats(ids)
    return ids


def special_terms(blocks: list[Sides], last: Sides, name: str) -> tuple[Term, ...]:
    """The terms of one special kind. Strata may stand in any equation, and hold for all."""
    for side in (*blocks, last):
        for item in side.right:
            if isinstance(item, Term) and item.special == SURVIVAL:
                raise item.span.error("Surv() is an outcome, so it belongs on the left of ~.")
            if isinstance(item, Term) and item.special == CROSSED and side is not last:
                raise item.span.error(
                    "An interaction with a mediator belongs in the outcome equation."
                )
            if isinstance(item, Term) and item.special == OFFSET and side is not last:
                raise item.span.error(
                    "offset() belongs in the outcome equation alone. Remove it here, or "
                    "write its column as a plain covariate."
                )
    items = (item for side in (last, *blocks) for item in side.right)
    return tuple(dict.fromkeys(t for t in items if isinstance(t, Term) and t.special == name))


def check_crossed(
    crossed: tuple[Term, ...], exposures: tuple[Term, ...], mediators: Ints, resolver: Resolver
) -> None:
    """All the mediators may be crossed with a lone exposure, and nothing else may."""
    for term in crossed:
        if [set(term.factors[:-1])] != [set(each.factors) for each in exposures]:
            raise term.span.error(
                "An interaction with a mediator is covered only for the exposure, and only if "
                "there is one. Join these with +, or fit each stratum with subset=."
            )
    ids = [resolver.crossed[term.factors[-1].code] for term in crossed]
    if crossed and not np.array_equal(np.unique(np.concatenate(ids)), np.sort(mediators)):
        raise crossed[0].span.error(
            "An interaction with a mediator must cover all the mediators, and nothing else: "
            "y ~ a * M + age."
        )


def beside_mediators(items: list[Item], mediators: Ints) -> list[Item]:
    """The items without the plain columns that are mediators, and without the specials."""
    is_mediator = np.zeros(max(mediators.max(), column_ids(items).max(initial=0)) + 1, dtype=bool)
    is_mediator[mediators] = True
    beside: list[Item] = []
    for item in items:
        if isinstance(item, Term):
            beside += [] if item.special else [item]
        elif len(ids := item.ids[~is_mediator[item.ids]]):
            beside.append(replace(item, ids=ids))
    return beside


def _caught(name: str, role: str, span: Span) -> FormulaError:
    return span.error(
        f"{name!r} is {role}, but it is also among the mediators. A column has one role: take "
        f"it out of the block, as in M = ... - {quote(name)}, or out of this place."
    )


def _first_use(items: list[Item], ids: Ints) -> tuple[int, Span] | None:
    """The first of `ids` that some items use, and where."""
    if np.isin(all_ids(items), ids).any():
        for item in items:
            used = all_ids([item])
            if len(found := used[np.isin(used, ids)]):
                return int(found[0]), item.span
    return None


def check_blocks(
    blocks: list[Sides], last: Sides, mediators: Ints, outcome: Term, resolver: Resolver
) -> None:
    names = resolver.catalog.names
    if use := _first_use([outcome], mediators):
        raise _caught(names[use[0]], "the outcome", use[1])
    shared = np.flatnonzero(np.bincount(mediators) > 1)
    for block in reversed(blocks):
        if len(shared) and (use := _first_use(block.left, shared)):
            raise block.equation.left.span.error(
                f"{names[use[0]]!r} is on the left of two equations. Blocks must not overlap: "
                "subtract one from the other, or keep one equation."
            )
    for block in blocks:
        if use := _first_use(block.right, column_ids(block.left)):
            raise _caught(names[use[0]], "an exposure or a covariate", use[1])
        if use := _first_use([item for item in block.right if isinstance(item, Term)], mediators):
            raise use[1].error(
                f"This is a function of the mediator {names[use[0]]!r}. In a chain, write the "
                "earlier block as it stands on the left of its own equation."
            )


def check_holds(
    blocks: list[Sides], last: Sides, names: list[str], is_outcome: bool = True
) -> None:
    """An equation must hold all of the `blocks`, in the same form, and only as mediators."""
    mediators = np.unique(np.concatenate([column_ids(block.left) for block in blocks]))
    if use := _first_use([item for item in last.right if isinstance(item, Term)], mediators):
        raise _caught(names[use[0]], "used in a covariate", use[1])
    left = [item for block in blocks for item in block.left if isinstance(item, Selection)]
    right = [item for item in last.right if isinstance(item, Selection)]

    def times(items: list[Selection]) -> Ints:
        return np.bincount(column_ids(items), minlength=len(names))[mediators]

    if len(absent := mediators[times(right) == 0]):
        raise last.equation.right.span.error(
            f"{'The outcome' if is_outcome else 'This'} equation lacks the mediators "
            f"{listing(names[id] for id in absent)}. "
            "Both equations need the same ones: define the block once, as M = ..., and use M "
            "in each."
        )
    if len(extra := mediators[times(right) > times(left)]):
        use = _first_use([*sorted(right, key=lambda item: len(item.ids))], extra)
        assert use
        raise _caught(names[use[0]], "a covariate", use[1])
    for chain in {item.functions for item in right}:
        written = [item for item in right if item.functions == chain]
        wanted = times([item for item in left if item.functions == chain])
        if len(changed := mediators[(times(written) > 0) & (wanted == 0)]):
            raise last.equation.right.span.error(
                f"The mediator {names[changed[0]]!r} has different functions in the two "
                "equations. Define the block once, as M = log(...), and use M in each."
            )
    for item in right:
        inside = np.isin(item.ids, mediators) if item.selected else np.array([True])
        if inside.any() and not inside.all():
            raise item.span.error(
                f"This picks {listing(names[id] for id in item.ids[~inside])} beside the "
                "mediators, so it is unclear whether they are covariates. Use the same block in "
                "both equations, and name covariates apart."
            )


def check_same_covariates(blocks: list[Sides], covariates: list[tuple[Term, ...]]) -> None:
    for block, terms in zip(blocks[1:], covariates[1:], strict=False):
        if odd := set(terms) ^ set(covariates[0]):
            raise block.equation.right.span.error(
                "The mediator equations must have the same covariates, but only one has "
                f"{listing(sorted(term.text for term in odd))}. Add them to the other too."
            )


def check_columns(terms: Terms, mediators: Ints, resolver: Resolver) -> None:
    names = resolver.catalog.names
    # In I(after - before) ~ ... + before, the outcome's parts are fair covariates. So is an entry.
    for part in (factor for factor in terms.outcome.factors[-2:] if len(factor.ids) == 1):
        for term in terms.all[1:]:
            if part.ids[0] in term.ids:
                name = names[part.ids[0]]
                raise term.span.error(
                    f"{name!r} is the outcome, but this puts it on the right of an equation. "
                    f"Remove it, or subtract it from the selector: ... - {quote(name)}."
                )
    if len(resolver.catalog.sheets) == 1:
        return
    # Two tables can hold one variable under two ids.
    holders = resolver.catalog.holding(mediators)
    for term in terms.all:
        for name, sheet in product((names[id] for id in term.ids), holders):
            if (
                at := sheet.table.positions.get(name)
            ) is not None and sheet.first + at in mediators:
                role = "the outcome" if term is terms.outcome else "an exposure or a covariate"
                raise _caught(name, role, term.span)
    picked = list(map(names.__getitem__, mediators.tolist())) if len(holders) > 1 else []
    if len(set(picked)) < len(picked):
        repeats = listing(repr(name) for name, times in Counter(picked).items() if times > 1)
        raise DataError(
            f"Mediators from different tables have repeated names: {repeats}. Rename one "
            "table's columns, as with .add_prefix('prot_')."
        )


def doubts(mediators: Ints, chains: tuple[tuple[str, ...], ...], resolver: Resolver) -> list[Note]:
    """Notes on what is allowed but may be a slip."""
    catalog, notes = resolver.catalog, []
    for sheet in catalog.sheets[1:]:
        if sheet.table.positions.keys().isdisjoint(catalog.data.positions.keys()):
            continue
        picked = [catalog.names[id] for id in mediators[sheet.holds(mediators)].tolist()]
        shared = [name for name in picked if name in catalog.data.positions]
        if 0 < len(shared) < len(picked):
            notes.append(say.possible_id(sheet.name, tuple(shared)))
    for name in sorted({name for chain in chains for name in chain}):
        own = resolver.names.context.get(name)
        if callable(own) and not isinstance(own, np.ufunc):
            notes.append(say.built_in_block_function(name))
    return notes
