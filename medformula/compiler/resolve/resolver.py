"""Looks up the names in a tree, and carries out its operators."""

import re
import zlib
from dataclasses import replace

import numpy as np

from medformula.common.arguments import is_number
from medformula.common.arrays import Ints
from medformula.common.wording import quote
from medformula.compiler.data.adapters import read_data
from medformula.compiler.data.column_index import Catalog, Sheet
from medformula.compiler.expressions.placeholders import value_of
from medformula.compiler.expressions.rewrite import Names, read_python
from medformula.compiler.expressions.specials import SPECIALS, arguments, is_users_own, special_term
from medformula.compiler.expressions.terms import (
    CROSSED,
    Factor,
    Item,
    Selection,
    Term,
    all_ids,
    column_ids,
)
from medformula.compiler.inputs import Source
from medformula.compiler.resolve import operators
from medformula.compiler.resolve.groups import (
    Group,
    Listed,
    Picked,
    Whole,
    add_written,
    read_given,
    select,
)
from medformula.errors import FormulaError
from medformula.language import syntax
from medformula.language.parser import parse, parse_terms
from medformula.language.selectors import SELECTORS, Selector
from medformula.language.syntax import Code, Name, Node, Number, Operation, Span, Sum, leaves
from medformula.language.tokens import refuse_unquoted
from medformula.mediators.functions import block_function
from medformula.notes import Note
from medformula.notes import outcomes as say

Within = tuple[Sheet, ...]
"""Where selectors look: the data, except beside - and &, where it is the other side's tables."""

BORROWED = "covariates"
_NO_INTERCEPT = (
    "A model without an intercept is not covered: the effects are estimated from centred "
    "variables. Remove this; an intercept is always included."
)


class Resolver:
    """A model's statements, with the means to say what any part of them stands for."""

    def __init__(self, source: Source) -> None:
        self.catalog = Catalog(read_data(source.data))
        self.names = Names(self.catalog, source.context or {}, source.engine)
        self.groups: dict[str, Group] = read_given(source.groups or {}, self.catalog)
        lines = (source.lines,) if isinstance(source.lines, str) else source.lines
        for line in lines:
            if isinstance(line, str):
                refuse_unquoted(line, self.catalog)
        statements = parse(lines)
        self.equations = [s for s in statements if isinstance(s, syntax.Equation)]
        definitions = (s for s in statements if isinstance(s, syntax.Definition))
        add_written(self.groups, definitions, self.catalog)
        self.names.groups = self.groups
        self.used_groups: set[str] = set()
        self.responses = np.empty(0, dtype=np.intp)
        """The columns on the left of any equation, which no interaction may use."""
        self.borrowed: list[Term] | None = None
        """What the word `covariates` stands for, once that is known."""
        self.waiting: Span | None = None
        """Where that word was met before it was known; the result is then only a draft."""
        self.notes: list[Note] = []
        self.crossed: dict[str, Ints] = {}
        """The mediators in each interaction, by the code of its last factor."""
        self.log_ratios: dict[str, tuple[Ints, float]] = {}
        """The parts and the pseudocount of each clr(), by its name as a block function."""
        self._open: list[str] = []
        self._selections: dict[tuple[Selector, Within], Selection] = {}

    def resolve(self, node: Node, within: Within = ()) -> list[Item]:
        if isinstance(node, Name):
            return self._name(node, within)
        if isinstance(node, Code):
            return self._code(node, within)
        if isinstance(node, Sum):
            return self._sum(node, within)
        if isinstance(node, Operation):
            return self._operation(node, within)
        if isinstance(node, Picked):
            return [self._select(node.selector, node.span, within)]
        if isinstance(node, Whole):
            return [Selection(node.sheet.ids, node.span, selected=True)]
        if isinstance(node, Listed):
            return self._listed(node, within)
        if not isinstance(node, Number):
            raise node.span.error(
                "A dot means 'as before', and works only in update(). Name the terms, or pick "
                "them with a selector such as starts_with('cg')."
            )
        if node.value == 1:
            return []
        raise node.span.error(
            _NO_INTERCEPT
            if node.value == 0
            else f"A number is not a term. Put a column's name in backticks (`{node.span.text}`, "
            "`IL-6`), and arithmetic in I(...)."
        )

    def terms(self, items: list[Item]) -> list[Term]:
        """Items as terms, one for each column; repeats stay."""
        terms = []
        for item in items:
            if isinstance(item, Term):
                terms.append(item)
                continue
            self.catalog.refuse_repeats(item.ids)
            terms += [
                Term((self._factor(id, item),), item.span, item.selected)
                for id in item.ids.tolist()
            ]
        return terms

    def _factor(self, id: int, item: Selection) -> Factor:
        if item.call:
            return self.names.factor(item.call)
        label = self.catalog.names[id]
        code, text = value_of(id), quote(label)
        for function in item.functions:
            if function in self.log_ratios:
                raise item.span.error("clr() is for a block of mediators, and not for covariates.")
            code, text = f"{function}({code})", f"{function}({text})"
        return Factor(code, text if item.functions else label, text, (id,), item.span)

    def _name(self, node: Name, within: Within) -> list[Item]:
        name = node.name
        if name in self.groups:
            if name in self._open:
                circle = " → ".join([*self._open[self._open.index(name) :], name])
                raise node.span.error(
                    f"The group {name} uses itself ({circle}). Give the new group its own name."
                )
            self.used_groups.add(name)
            self._open.append(name)
            try:
                return self.resolve(self.groups[name].node, within)
            finally:
                self._open.pop()
        id = self.catalog.find(name, within)
        if id is None and name == BORROWED:
            if self.borrowed is None:
                self.waiting = node.span
            return [item for term in self.borrowed or () for item in operators.as_items(term)]
        if id is None and (id := self.names.vector(name)) is None:
            raise self.names.unknown(name, node.span)
        return [Selection(np.array([id]), node.span)]

    def _listed(self, node: Listed, within: Within) -> list[Item]:
        ids = [self.catalog.find(entry, within) for entry in node.entries]
        if ids and None not in ids:
            return [Selection(np.array(list(dict.fromkeys(ids))), node.span)]
        items: list[Item] = []
        for entry, id in zip(node.entries, ids, strict=True):
            if id is not None:
                items.append(Selection(np.array([id]), node.span))
                continue
            # A misspelt name must not be read as a formula that happens to make sense.
            is_term = re.search(r"[(`{:*~]|\s[-+&]\s|\+\w", entry)
            if not (is_term or entry in self.groups or entry == BORROWED):
                raise self.names.unknown(entry, node.span)
            refuse_unquoted(entry, self.catalog)
            try:
                tree = parse_terms(entry)
            except FormulaError:
                raise self.names.unknown(entry, node.span) from None
            items += self.resolve(tree, within)
        return items

    def _code(self, node: Code, within: Within) -> list[Item]:
        span = node.span
        function = (node.function or "").removeprefix("mf.").removeprefix("medformula.")
        if function in SELECTORS and node.arguments:
            call = read_python(span, f"{function}({node.arguments.text})")
            return [self._select(self.names.constant(span, call), span, within)]
        if node.function in SPECIALS and node.arguments:
            if not is_users_own(node.function, self.names):
                return [special_term(node, self.names)]
            self.notes.append(say.own_function(node.function))
        if function == "clr" and node.arguments and (parts := self._log_ratios(node, within)):
            return parts
        if function == "Q" and node.arguments:
            name = self.names.constant(span, read_python(span, node.arguments.text))
            return self._name(Name(span, str(name), quoted=True), within)
        applied, inner = block_function(node.function), self._argument(node)
        if applied and inner and self.picks_many(inner):
            return operators.apply(applied, inner, self.resolve(inner, within))
        if applied and inner and self._is_one_column(inner):
            (item,) = self.resolve(inner, within)
            assert isinstance(item, Selection)
            return [replace(item, span=span, functions=(*item.functions, applied), call=span)]
        return [Term((self.names.factor(span),), span)]

    def _argument(self, node: Code) -> Node | None:
        """What a block function is applied to, if that reads as terms."""
        if not block_function(node.function) or node.arguments is None:
            return None
        try:
            return parse_terms(node.arguments)
        except FormulaError:
            return None

    def picks_many(self, node: Node) -> bool:
        """Whether a tree holds a group or a selector."""
        for leaf in leaves(node):
            if isinstance(leaf, Name) and leaf.name in self.groups:
                return True
            if isinstance(leaf, Code):
                inner = self._argument(leaf)
                function = (leaf.function or "").removeprefix("mf.").removeprefix("medformula.")
                is_parts = function == "clr" and not callable(self.names.context.get("clr"))
                if function in SELECTORS or is_parts or (inner and self.picks_many(inner)):
                    return True
        return False

    def _is_one_column(self, node: Node) -> bool:
        if isinstance(node, Code):
            inner = self._argument(node)
            return node.function == "Q" or (inner is not None and self._is_one_column(inner))
        return isinstance(node, Name) and node.name in self.catalog

    def _select(self, selector: Selector, span: Span, within: Within) -> Selection:
        if (selector, within) not in self._selections:
            self._selections[selector, within] = select(selector, span, within, self.catalog)
        return replace(self._selections[selector, within], span=span)

    def _sum(self, node: Sum, within: Within) -> list[Item]:
        items: list[Item] = []
        for sign, part in node.parts:
            if sign == "+":
                items += self.resolve(part, within)
            else:
                items = self._subtract(items, part, within)
        return items

    def _subtract(self, items: list[Item], node: Node, within: Within) -> list[Item]:
        if isinstance(node, Number) and node.value in (0, 1):
            if node.value:
                raise node.span.error(_NO_INTERCEPT)
            return items
        parts = syntax.summands(node)
        if any(sign == "-" for sign, _ in parts):
            parts = (("+", node),)
        within = self.catalog.holding(column_ids(items)) or within
        remaining = items
        for _, part in parts:
            if isinstance(part, Number):
                self._subtract(items, part, within)
            unwanted = self.resolve(part, within)
            if not operators.subtract(items, unwanted)[1] and not self.waiting:
                raise part.span.error(
                    f"Subtracting {part.span.text} removes nothing: it is not among the terms "
                    "before it. Remove the subtraction, or write the term as it was added."
                )
            remaining = operators.subtract(remaining, unwanted)[0]
        return remaining

    def _operation(self, node: Operation, within: Within) -> list[Item]:
        if node.operator in ("*", ":") and (crossed := self._with_mediators(node, within)):
            return crossed
        if node.operator != "&":
            return operators.interact(
                node, lambda part: self._operand(part, node.span, within), self.notes
            )
        first, second = node.left, node.right
        if self._has_table(second) and not self._has_table(first):
            first, second = second, first
        left = self.resolve(first, within)
        right = self.resolve(second, self.catalog.holding(column_ids(left)) or within)
        common = operators.intersect(left, right, node.span)
        if not common and not self.waiting:
            raise node.span.error(
                "The two sides of & have no column in common. To take both, join them with +."
            )
        return common

    def _with_mediators(self, node: Operation, within: Within) -> list[Item] | None:
        """A * M or A:M, if one side is all mediators."""
        for block, other in ((node.right, node.left), (node.left, node.right)):
            items = [] if isinstance(block, Number | Operation) else self.resolve(block, within)
            ids = column_ids(items)
            if len(ids) and len(ids) == len(all_ids(items)) and np.isin(ids, self.responses).all():
                terms, code = self._operand(other, node.span, within), f"block {_digest(ids)}"
                self.crossed[code] = ids
                last = Factor(code, block.span.text, block.span.text, (), block.span)
                products = [
                    Term((*term.factors, last), node.span, special=CROSSED) for term in terms
                ]
                mains = [item for term in terms for item in operators.as_items(term)] + items
                return [*mains * (node.operator == "*"), *products]
        return None

    def _log_ratios(self, node: Code, within: Within) -> list[Item] | None:
        """clr() of a block; None if this is the user's own function of one column."""
        assert node.arguments
        (_, first), *rest = list(arguments(node.arguments)) or [(None, node.span)]
        if callable(self.names.context.get("clr")) and not self._is_block(first):
            return None
        pseudocount = (
            self.names.constant(rest[0][1], read_python(rest[0][1], rest[0][1].text)) if rest else 0
        )
        if (
            first is node.span
            or rest[1:]
            or (rest and rest[0][0] not in (None, "pseudocount"))
            or not is_number(pseudocount)
            or pseudocount < 0
        ):
            raise node.span.error(
                "Write clr(block), or clr(block, pseudocount=0.5) if it has zeros."
            )
        items = self.resolve(inner := parse_terms(first), within)
        ids = np.unique(column_ids(items))
        if len(ids) < 2 or any(isinstance(item, Selection) and item.functions for item in items):
            raise node.span.error(
                "clr() takes two or more columns of shares or counts, as they are."
            )
        name = f"clr {pseudocount!r} {_digest(ids)}"
        self.log_ratios[name] = ids, float(pseudocount)
        return operators.apply(name, inner, items)

    def _is_block(self, text: Span) -> bool:
        try:
            return self.picks_many(parse_terms(text))
        except FormulaError:
            return False

    def _operand(self, part: Node, whole: Span, within: Within) -> list[Term]:
        """One side of an interaction."""
        if isinstance(part, Number):
            raise part.span.error("A number is not a term. Put arithmetic in I(...): I(2 * age).")
        items = self.resolve(part, within)
        if any(isinstance(item, Term) and item.special for item in items):
            raise whole.error("Surv(), offset() and strata() stand alone. Join them with +.")
        ids = all_ids(items)
        if len(caught := ids[np.isin(ids, self.responses)]):
            raise whole.error(
                f"This is an interaction with a mediator or the outcome "
                f"({self.catalog.names[caught[0]]}). Only the exposure may be crossed with the "
                "mediators, as in y ~ a * M + age. Join others with +, or fit each stratum with "
                "subset=."
            )
        operators.limit_terms(len(ids), whole)
        return list(dict.fromkeys(self.terms(items)))

    def _has_table(self, node: Node, seen: tuple[str, ...] = ()) -> bool:
        for leaf in leaves(node):
            inner, name = None, getattr(leaf, "name", "")
            if name in self.groups and name not in seen:
                inner = self.groups[name].node
            elif isinstance(leaf, Code):
                inner = self._argument(leaf)
            if isinstance(leaf, Whole) or (inner and self._has_table(inner, (*seen, name))):
                return True
        return False


def _digest(ids: Ints) -> str:
    return f"{zlib.crc32(np.unique(ids).astype('<i8').tobytes()):08x}"
