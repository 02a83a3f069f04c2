"""Gives each equation, term and column its role. No cell of the data is read here."""

from dataclasses import dataclass, replace

import numpy as np

from medformula.common.arrays import Ints
from medformula.common.wording import listing
from medformula.compiler.expressions.specials import OFFSET, STRATA
from medformula.compiler.expressions.terms import CROSSED, Selection, Term, all_ids, column_ids
from medformula.compiler.resolve import conflicts
from medformula.compiler.resolve.chain import find_chain
from medformula.compiler.resolve.exposure import check_exposures, find_exposures
from medformula.compiler.resolve.resolver import Resolver
from medformula.compiler.resolve.sides import Sides, Terms
from medformula.compiler.roles import Roles
from medformula.errors import FormulaError
from medformula.language.syntax import Name
from medformula.notes import Note
from medformula.notes import data as say


@dataclass(frozen=True, eq=False)
class Plan:
    terms: Terms
    mediators: Ints
    """Column ids, block by block, each in its table's order."""
    blocks: Ints
    chains: tuple[tuple[str, ...], ...]
    chain_of: Ints
    """For each mediator, the position of its block functions in `chains`."""
    roles: Roles
    sides: tuple[Sides, ...]
    """The mediator equations, then the outcome equation."""
    notes: tuple[Note, ...]
    log_ratios: dict[str, tuple[Ints, float]]
    """The parts and the pseudocount of each clr() in `chains`."""


def make_plan(resolver: Resolver, exposure: object) -> Plan:
    *blocks, last = _order(_resolve_equations(resolver))
    names = resolver.catalog.names
    outcome = conflicts.outcome_term(last, resolver)
    ids = {block: conflicts.block_ids(block, resolver) for block in blocks}
    conflicts.check_blocks(blocks, last, np.concatenate([*ids.values()]), outcome, resolver)
    chain, chain_notes = find_chain(blocks, names)
    blocks = chain or blocks
    sides, mediators = [*blocks, last], np.concatenate([ids[block] for block in blocks])

    offsets, strata = (conflicts.special_terms(blocks, last, name) for name in (OFFSET, STRATA))

    def others(side: Sides) -> list[Term]:
        return resolver.terms(conflicts.beside_mediators(side.right, mediators))

    leading = chain[:1] or blocks  # a later block of a chain may begin with an earlier one
    exposures, notes = find_exposures(exposure, leading, [others(s) for s in sides], resolver)
    stated = [item for item in last.right if isinstance(item, Term)]
    notes += [say.strata_for_both(term.text) for term in strata if term not in stated]
    if borrowers := [side for side in sides if side.borrows]:
        lender = next((side for side in sides if not side.borrows), None)
        if lender is None:
            assert last.borrows
            raise last.borrows.error(
                "Every equation says `covariates`, but none lists them. Write them out in one, "
                "or define a group: covariates = age + sex."
            )
        resolver.borrowed = [term for term in others(lender) if term not in exposures]
        for side in borrowers:
            side.right = resolver.resolve(side.equation.right)
    if crossed := conflicts.special_terms(blocks, last, CROSSED):
        conflicts.check_crossed(crossed, exposures, mediators, resolver)
        # M + a * M names the block twice.
        once = {
            (i.ids.tobytes(), i.functions) if isinstance(i, Selection) else i: i for i in last.right
        }
        last.right = list(once.values())
    conflicts.check_holds(blocks, last, names)
    covariates = []
    for side in sides:
        terms = others(side)
        check_exposures(exposures, terms, side.equation)
        covariates.append(tuple(term for term in dict.fromkeys(terms) if term not in exposures))
    conflicts.check_same_covariates(blocks, covariates)
    terms_ = Terms(
        outcome, exposures, covariates[0], covariates[-1], offsets, strata, interacts=bool(crossed)
    )
    conflicts.check_columns(terms_, mediators, resolver)
    chains, chain_of = _chains(blocks, mediators, names)
    notes += _unused_groups(resolver, np.concatenate((mediators, terms_.ids))) + conflicts.doubts(
        mediators, chains, resolver
    )
    notes += [*dict.fromkeys(resolver.notes), *chain_notes]
    block_of = np.repeat(np.arange(len(ids)), [len(ids[block]) for block in blocks])
    used = {
        name: parts for name, parts in resolver.log_ratios.items() if any(name in c for c in chains)
    }
    roles = replace(_roles(terms_, blocks, bool(chain), resolver), has_log_ratios=bool(used))
    return Plan(
        terms_, mediators, block_of, chains, chain_of, roles, tuple(sides), tuple(notes), used
    )


def _resolve_equations(resolver: Resolver) -> list[Sides]:
    equations = resolver.equations
    if len(equations) < 2:
        message = (
            "A model needs two equations, one for the mediators and one for the outcome: "
            "M ~ exposure + age and y ~ exposure + M + age."
        )
        raise equations[0].left.span.error(message) if equations else FormulaError(message)
    lefts = [resolver.resolve(equation.left) for equation in equations]
    if resolver.waiting:
        raise resolver.waiting.error("`covariates` belongs on the right of ~.")
    resolver.responses = np.concatenate([column_ids(left) for left in lefts])
    sides = []
    for equation, left in zip(equations, lefts, strict=True):
        if not left:
            raise equation.left.span.error("No column is left on this side. Name at least one.")
        right = resolver.resolve(equation.right)
        sides.append(Sides(equation, left, right, resolver.waiting))
        resolver.waiting = None
    return sides


def _order(sides: list[Sides]) -> list[Sides]:
    """Put last the outcome equation: the one with the others' left sides on its right."""
    lefts, rights = ([all_ids(getattr(s, part)) for s in sides] for part in ("left", "right"))
    uses = np.array([[np.isin(left, right).mean() for left in lefts] for right in rights])
    np.fill_diagonal(uses, 0)
    if not uses.any():
        raise sides[-1].equation.right.span.error(
            "No equation has the mediators on its right, so none is the outcome's. Add them to "
            f"it: y ~ exposure + {sides[0].equation.left.span.text}."
        )
    ends = [at for at in range(len(sides)) if uses[at].any() and not uses[:, at].any()]
    if len(ends) > 1 and all(len(lefts[at]) == 1 for at in ends):
        outcomes = listing(sides[at].equation.left.span.text for at in ends)
        raise sides[ends[1]].equation.left.span.error(
            f"A model has one outcome equation, but {outcomes} each have mediators on their "
            "right. Fit one model for each outcome, as with model.update('y2 ~ .')."
        )
    last = max(ends or range(len(sides)), key=lambda at: (uses[at].sum(), -len(lefts[at]), at))
    return [*sides[:last], *sides[last + 1 :], sides[last]]


def _chains(
    blocks: list[Sides], mediators: Ints, names: list[str]
) -> tuple[tuple[tuple[str, ...], ...], Ints]:
    chains: dict[tuple[str, ...], int] = {}
    chain_of = np.full(len(names), -1)
    for item in (item for block in blocks for item in block.left if isinstance(item, Selection)):
        chain, before = chains.setdefault(item.functions, len(chains)), chain_of[item.ids]
        if len(twice := item.ids[(before >= 0) & (before != chain)]):
            raise item.span.error(
                f"{names[twice[0]]!r} is in the block twice, under different functions. "
                "Subtract it from one part."
            )
        chain_of[item.ids] = chain
    return tuple(chains), chain_of[mediators]


def _unused_groups(resolver: Resolver, ids: Ints) -> list[Note]:
    unused = [name for name in resolver.groups if name not in resolver.used_groups]
    for name in unused:  # a mistake in one is still a mistake
        resolver.resolve(Name(resolver.groups[name].node.span, name))
    resolver.used_groups.difference_update(unused)
    # A table can be used without its name, through a selector or a column's own name.
    read = {sheet.name for sheet in resolver.catalog.holding(ids) if sheet.first}
    return [say.unused_group(n) for n in unused if n not in read]


def _roles(terms: Terms, blocks: list[Sides], is_chain: bool, resolver: Resolver) -> Roles:
    def written(some: tuple[Term, ...]) -> list[str]:
        return [term.text for term in some]

    def labels(some: tuple[Term, ...]) -> tuple[str, ...]:
        return tuple(term.label for term in some)

    described = []
    for left in (block.equation.left for block in blocks):
        group = resolver.groups.get(left.name) if isinstance(left, Name) else None
        described.append((left.span.text, group.description if group else left.span.text))
    exposures = written(terms.exposures)
    first, names = written(terms.mediator_covariates + terms.strata), [n for n, _ in described]
    second = exposures + names + written(terms.outcome_covariates)
    second += [f"{exposures[0]}:{name}" for name in names] * terms.interacts
    second += written(terms.offsets + terms.strata)
    return Roles(
        equations=(
            *(
                f"{name} ~ {' + '.join(exposures + names[:at] * is_chain + first)}"
                for at, name in enumerate(names)
            ),
            f"{terms.outcome.text} ~ {' + '.join(second)}",
        ),
        outcome=terms.outcome.label,
        exposures=labels(terms.exposures),
        references=(),
        blocks=tuple(described),
        mediator_covariates=labels(terms.mediator_covariates),
        outcome_covariates=labels(terms.outcome_covariates),
        specials=labels(terms.offsets + terms.strata),
        is_chain=is_chain,
    )
