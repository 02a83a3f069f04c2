"""Puts the blocks in order, if some are on the right of others' equations."""

from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from medformula.compiler.expressions.terms import Item, column_ids
from medformula.compiler.resolve.conflicts import check_holds
from medformula.compiler.resolve.sides import Sides
from medformula.notes import Note, designs


def find_chain(blocks: list[Sides], names: list[str]) -> tuple[list[Sides], list[Note]]:
    """The blocks from first to last, and a note; or nothing, if they act side by side."""
    causes = {block: [other for other in blocks if _uses(block, other)] for block in blocks}
    if not any(causes.values()):
        return [], []
    try:
        chain = list(TopologicalSorter(causes).static_order())
    except CycleError as error:
        circle = error.args[1]
        earlier, later = max(pairwise(circle), key=lambda pair: _backwards(pair, blocks))
        raise _uses(later, earlier)[0].span.error(
            f"These blocks form a circle: {' → '.join(map(_name, circle))}. A chain runs one way, "
            "so remove the later block from the equation of the earlier."
        ) from None
    for earlier, later in pairwise(chain):
        if earlier not in causes[later]:
            one, other = _name(earlier), _name(later)
            raise later.equation.left.span.error(
                f"The blocks form a chain, but nothing says whether {one} or {other} comes first. "
                f"Put one on the right of the other's equation, or make them one block: {one} + "
                f"{other} ~ ..."
            )
        check_holds(causes[later], later, names, is_outcome=False)
    is_completed = any(len(causes[block]) < at for at, block in enumerate(chain))
    return chain, [designs.chain(tuple(map(_name, chain)), is_completed)]


def _uses(block: Sides, other: Sides) -> list[Item]:
    """The items on a block's right that are of another block."""
    if block is other:
        return []
    ids = column_ids(other.left)
    return [item for item in block.right if np.isin(column_ids([item]), ids).any()]


def _backwards(pair: tuple[Sides, Sides], blocks: list[Sides]) -> int:
    """How far a step goes against the order in which the equations were written."""
    return blocks.index(pair[0]) - blocks.index(pair[1])


def _name(block: Sides) -> str:
    return block.equation.left.span.text
