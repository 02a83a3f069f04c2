"""Brings the groups written in the text and those given in Python into one form."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.wording import listing, quote
from medformula.compiler.data.adapters import is_frame
from medformula.compiler.data.alignment import align
from medformula.compiler.data.column_index import Catalog, Sheet
from medformula.compiler.expressions.terms import Selection
from medformula.errors import FormulaError
from medformula.language.selectors import Combined, Selector
from medformula.language.syntax import Definition, Node, Operation, Span, Sum


@dataclass(frozen=True)
class Picked(Node):
    """A selector made in Python."""

    selector: Selector


@dataclass(frozen=True)
class Listed(Node):
    """Names of columns, or else terms."""

    entries: tuple[str, ...]


@dataclass(frozen=True)
class Whole(Node):
    """Every column of a table of its own."""

    sheet: Sheet


@dataclass(frozen=True)
class Group:
    node: Node
    description: str
    given: Any = None
    """A copy of what was given in Python, unless that was a table."""


def read_given(given: Mapping[str, Any], catalog: Catalog) -> dict[str, Group]:
    """The groups from `groups=`. Tables among them join the catalog."""
    groups = {}
    for name, value in given.items():
        if not isinstance(name, str) or not name:
            raise FormulaError(f"The names in groups= must be text, not {name!r}.")
        entries = _entries(name, value, catalog)
        if entries is None:
            sheet = catalog.add(name, align(value, name, catalog.data))
            description = repr(sheet.table)
            if not sheet.table.names:
                raise FormulaError(f"groups[{name!r}] has no columns. Give it at least one.")
            groups[name] = Group(Whole(_span(name, description), sheet), description)
        else:
            description = " + ".join(map(str, entries[:6]))
            description += f" + … {len(entries) - 6:,} more" if len(entries) > 6 else ""
            node = _node(entries, _span(name, description))
            groups[name] = Group(node, description, value if _is_single(value) else entries)
        _refuse_column(name, groups[name].node.span, catalog)
    return groups


def add_written(groups: dict[str, Group], written: Iterable[Definition], catalog: Catalog) -> None:
    for definition in written:
        name, span = definition.left.name, definition.left.span
        if name in groups:
            raise span.error(
                f"The group {name} is defined twice, counting groups=. Keep one definition."
            )
        _refuse_column(name, span, catalog)
        groups[name] = Group(definition.right, definition.right.span.text)


def _refuse_column(name: str, span: Span, catalog: Catalog) -> None:
    if name in catalog.data.positions:
        raise span.error(
            f"The group {name} is named like a column of the data. Give the group another name; "
            "for an equation, write ~ for =."
        )


def _span(name: str, description: str) -> Span:
    text = f"groups[{name!r}] = {description}"
    return Span(text, len(text) - len(description), len(text))


def _is_single(value: Any) -> bool:
    return isinstance(value, str | Selector)


def _entries(name: str, value: Any, catalog: Catalog) -> tuple[Any, ...] | None:
    """The names, terms and selectors in a group, or None if it holds data."""
    if _is_single(value):
        return (value,)
    if is_frame(value):
        return None
    if not isinstance(value, Iterable) and not hasattr(value, "shape"):
        raise FormulaError(
            f"groups[{name!r}] takes a selector, a list of columns or terms, or a table, "
            f"not {type(value).__name__}."
        )
    if hasattr(value, "shape") and not isinstance(value, pd.Index):
        if len(value.shape) != 1 or not all(isinstance(entry, str) for entry in value):
            return None
        if len(value) == catalog.data.n_rows and not any(entry in catalog for entry in value):
            return None
    if isinstance(value, Mapping):
        raise FormulaError(
            f"groups[{name!r}] is a dict. Give a list of its names ({listing(map(str, value), 3)})"
            ", or make it a DataFrame."
        )
    entries = sorted(value, key=str) if isinstance(value, set | frozenset) else list(value)
    if any(isinstance(entry, list | tuple | np.ndarray | float) for entry in entries[:1]):
        return None
    return tuple(entry if isinstance(entry, Selector) else str(entry) for entry in entries)


def _node(entries: tuple[Any, ...], span: Span) -> Node:
    if all(isinstance(entry, str) for entry in entries):
        return Listed(span, entries)
    parts = (Listed(span, (e,)) if isinstance(e, str) else _selector(e, span) for e in entries)
    return Sum(span, tuple(("+", part) for part in parts))


def _selector(selector: Selector, span: Span) -> Node:
    """A selector as a tree, so that it meets the same checks as one written in the text."""
    at = span.source.find(repr(selector), span.start)
    here = Span(span.source, at, at + len(repr(selector))) if at >= 0 else span
    if not isinstance(selector, Combined):
        return Picked(here, selector)
    left, right = _selector(selector.left, here), _selector(selector.right, here)
    if selector.operator == "&":
        return Operation(here, "&", left, right)
    return Sum(here, (("+", left), (selector.operator, right)))


def select(
    selector: Selector, span: Span, within: tuple[Sheet, ...], catalog: Catalog
) -> Selection:
    """What a selector picks from some sheets; by default from the data, or else from the others."""
    searched = [within] if within else [tuple(catalog.sheets[:1]), tuple(catalog.sheets)]
    for sheets in searched:
        names = [name for sheet in sheets for name in sheet.table.names]
        try:
            if len(positions := selector.select(names)):
                ids = np.concatenate([sheet.ids for sheet in sheets])
                return Selection(ids[positions], span, True)
        except FormulaError as error:
            if sheets is searched[-1]:
                raise span.error(str(error)) from None
    raise span.error(
        f"{selector!r} matches no column of {listing(sheet.name for sheet in sheets)}. Letter case "
        f"counts; the columns are {listing(map(quote, names), 8)}."
    )
