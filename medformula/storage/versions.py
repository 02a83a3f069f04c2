"""Stamps a state with its format, and brings an old one up to date."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

from medformula.errors import MedformulaError
from medformula.storage import format_1, format_2, format_5, format_8, format_9

State = dict[str, Any]

_MIGRATIONS: dict[int, Mapping[str, Callable[[State], State]]] = {
    1: format_1.TO_FORMAT_2,
    2: format_2.TO_FORMAT_3,
    3: {},  # format 4 adds a sample's `periods`, whose default holds for all before it
    4: {},  # and so with format 5: `entry`, `survey`, `prevalence` and `is_chain`
    5: format_5.TO_FORMAT_6,
    6: {},  # format 7 adds the design's columns, a pooled result's copies, and refits' warnings
    7: {},  # in format 8, a scan's penalised ratios are those of the expected information
    8: format_8.TO_FORMAT_9,
    9: format_9.TO_FORMAT_10,
    10: {},  # format 11 adds grids and tables of every mediator, and a model's `cell`
}
"""For each old format, what turns each kind of state into the next. Other kinds did not change."""

FORMAT = max(_MIGRATIONS) + 1


def stamp(**contents: Any) -> State:
    return {"format": FORMAT, **contents}


def upgraded(kind: str, state: State) -> State:
    """A stored state in today's format. States inside it have stamps of their own."""
    if (stored := state.get("format")) not in range(1, FORMAT + 1):
        raise MedformulaError(
            f"This was saved in format {stored!r}, and this version of medformula reads formats "
            f"up to {FORMAT}. Upgrade medformula to open it."
        )
    for version in range(state["format"], FORMAT):
        state = _MIGRATIONS[version].get(kind, dict)(state)
    return {**state, "format": FORMAT}


def plain(record: Any, **changes: Any) -> State:
    """A dataclass's fields by name, with nothing copied."""
    return {field.name: getattr(record, field.name) for field in fields(record)} | changes
