"""Reads the Python inside a formula, and swaps its names for placeholders.

The engines then see no column's name, so a column called `C`, `import` or `a.b` is like any other,
and no name can run as code. It also tells exactly which columns a term uses.
"""

import ast
import builtins
import re
import types
import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.wording import nearest, unknown_column
from medformula.compiler import engines
from medformula.compiler.data.adapters import is_frame
from medformula.compiler.data.alignment import align
from medformula.compiler.data.column_index import Catalog
from medformula.compiler.expressions.captured import Scope
from medformula.compiler.expressions.operators import Signs, added, summands, with_logical_words
from medformula.compiler.expressions.placeholders import LABELS, labels_of, outside, value_of
from medformula.compiler.expressions.terms import Factor
from medformula.errors import MedformulaError
from medformula.language import habits
from medformula.language.selectors import SELECTORS, Selector
from medformula.language.syntax import Span
from medformula.language.tokens import BACKTICKED, STRING
from medformula.mediators.functions import FUNCTIONS
from medformula.notes import data as say

_QUOTED = re.compile(rf"{STRING}|({BACKTICKED})")
_TOO_LONG = "This is too long to compute here. Add it to the data as a column."
_LOOKUP_METHODS = ("map", "isin", "replace")
_WITH_SETTINGS = ("C", "cut", "digitize", "interp")


class Names:
    """Where the names in a model's code are looked up."""

    def __init__(self, catalog: Catalog, context: Mapping[str, Any], engine: str) -> None:
        self.catalog, self.context, self.engine = catalog, context, engine
        self.groups: Collection[str] = ()
        self.scope = Scope()
        self._vectors: dict[str, int] = {}

    def factor(self, span: Span) -> Factor:
        """A term that is Python."""
        text = span.text
        tree, ids = self.rewrite(span, text[1:-1] if text.startswith("{") else text)
        if not ids:
            raise span.error("This term uses no column of the data. Add it to data as a column.")
        try:
            return Factor(ast.unparse(tree), text, text, ids, span)
        except RecursionError:
            raise span.error(_TOO_LONG) from None

    def rewrite(self, span: Span, text: str) -> tuple[ast.expr, tuple[int, ...]]:
        """Python with placeholders, and the ids of the columns in it."""
        tree = read_python(span, text)
        has_signs = any(isinstance(node, ast.BitAnd | ast.BitOr) for node in ast.walk(tree))
        is_reread = has_signs and not any(isinstance(node, ast.BoolOp) for node in ast.walk(tree))
        if is_reread:
            tree = read_python(span, with_logical_words(text))
        for node in ast.walk(tree):
            if advice := habits.for_node(node):
                raise span.error(advice)
        rewriter = _Rewriter(self, span, _bound(tree))
        try:
            return rewriter.visit(Signs().visit(tree) if is_reread else tree), tuple(rewriter.ids)
        except RecursionError:
            raise span.error(_TOO_LONG) from None

    def constant(self, span: Span, tree: ast.expr) -> Any:
        """The value of Python that uses no column: a selector, or what is given to Q()."""
        namespace = dict(SELECTORS)
        used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        for name in sorted(used - _bound(tree) - SELECTORS.keys()):
            if name in self.context:
                namespace[name] = self.scope.keep(name, self.context[name])
            elif not hasattr(builtins, name):
                raise span.error(f"{name} is not defined. If it is text, quote it: {name!r}.")
        try:
            return eval(compile(ast.Expression(tree), "<formula>", "eval"), namespace)
        except MedformulaError as error:
            raise span.error(str(error)) from None
        except Exception as error:
            raise span.error(f"This cannot be evaluated: {error}. Check its arguments.") from error

    def vector(self, name: str) -> int | None:
        """The id of an outside variable that has a value for each subject, if it is one."""
        value: Any = self.context.get(name)
        data = self.catalog.data
        if not isinstance(value, pd.Series) and getattr(value, "shape", None) != (data.n_rows,):
            return None
        if name not in self._vectors:
            value = self.scope.keep(name, value)
            aligned = align(value.rename(name) if hasattr(value, "rename") else value, name, data)
            note = say.outside_variable(name)
            aligned = replace(aligned, notes=(note, *aligned.notes))
            self._vectors[name] = self.catalog.add(name, aligned).first
        return self._vectors[name]

    def unknown(self, name: str, span: Span) -> MedformulaError:
        message = unknown_column(name, [*self.catalog.names, *self.groups])
        if "." in name and name.partition(".")[0] in self.catalog:
            message += f" If this is Python, write I({name})."
        if advice := habits.for_name(name, self.catalog):
            message = f"There is no column {name!r}. {advice}"
        value = self.context.get(name)
        if isinstance(value, Selector | list | tuple | pd.Index | np.ndarray) or is_frame(value):
            message += f" To use the Python variable, pass groups={{{name!r}: {name}}}."
        return span.error(message)


def read_python(span: Span, text: str) -> ast.expr:
    """The tree of an expression, in which `name` has become Q('name')."""
    text = _QUOTED.sub(lambda found: f"Q({found[1][1:-1]!r})" if found[1] else found[0], text)
    try:
        if "\\" not in text:
            return ast.parse(text.strip(), mode="eval").body
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # matches("\d") means what it seems to
            return ast.parse(text.strip(), mode="eval").body
    except (RecursionError, MemoryError):
        raise span.error(_TOO_LONG) from None
    except (SyntaxError, ValueError) as error:
        if advice := habits.for_code(span.text):
            raise span.error(f"This is not valid Python. {advice}") from None
        raise span.error(
            f"This is not valid Python ({getattr(error, 'msg', error)}). Put a column's name in "
            "backticks if it has odd characters or is a Python keyword, as in `import`."
        ) from None


def _bound(tree: ast.expr) -> set[str]:
    """The names that lambdas and comprehensions define."""
    nodes = list(ast.walk(tree))
    stored = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    return stored | {node.arg for node in nodes if isinstance(node, ast.arg)}


def _dotted(node: ast.expr) -> str | None:
    if isinstance(node, ast.Attribute) and (base := _dotted(node.value)):
        return f"{base}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def _written(call: ast.Call) -> list[str]:
    return [ast.unparse(each) for each in (*call.args, *call.keywords)]


def _name(name: str) -> ast.Name:
    return ast.Name(name, ast.Load())


class _Rewriter(ast.NodeTransformer):
    def __init__(self, names: Names, span: Span, bound: set[str]) -> None:
        self.names, self.span, self.bound = names, span, bound
        self.ids: dict[int, str] = {}
        self._per_subject = True

    def _column(self, id: int) -> ast.Name:
        return _name(self.ids.setdefault(id, value_of(id)))

    def _place(self, name: str) -> Span:
        source, span = self.span.source, self.span
        word = re.compile(rf"(?<![\w.]){re.escape(name)}(?!\w)")
        found = word.search(source, span.start, span.end)
        return Span(source, *found.span()) if found else span

    def _outside(self, name: str) -> ast.Name:
        self.names.scope.keep(name, self.names.context[name])
        return _name(outside(name))

    def _is_offered(self, name: str) -> bool:
        return name in FUNCTIONS or name == "np" or name in engines.offered(self.names.engine)

    def _is_users(self, name: str) -> bool:
        """Whether to take a name from the context; the other engine's Treatment would not work."""
        if name not in self.names.context:
            return False
        origin = str(getattr(self.names.context[name], "__module__", "")).partition(".")[0]
        return origin not in ("patsy", "formulaic") or not self._is_offered(name)

    def _refuse_block(self, name: str) -> MedformulaError:
        return self._place(name).error(
            f"{name} stands for several columns, and cannot be used inside this function. The "
            f"functions of a block are {', '.join(FUNCTIONS)}, each with the block as its only "
            "argument. Compute anything else in the data."
        )

    def visit_Name(self, node: ast.Name) -> ast.expr:
        name, names = node.id, self.names
        if name in self.bound:
            return node
        if name.startswith(outside("")):  # @name in a subset
            name = name.removeprefix(outside(""))
        elif name in names.groups:
            raise self._refuse_block(name)
        elif (id := names.catalog.find(name)) is not None:
            return self._column(id)
        if self._is_users(name):
            if self._per_subject and (id := names.vector(name)) is not None:
                return self._column(id)
            value = names.context[name]
            shape = value.shape if isinstance(value, np.ndarray) else ()
            if self._per_subject and (is_frame(value) or shape[:1] == (names.catalog.data.n_rows,)):
                raise self._place(name).error(
                    f"{name} is a table outside the data, so its rows would not follow the rows "
                    "that the model drops. Name a column of data, or pass the table in groups=."
                )
            return self._outside(name)
        if name in ("int", "float", "str", "bool", "abs") or self._is_offered(name):
            return node
        raise names.unknown(name, self._place(name))

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        dotted = _dotted(node)
        if dotted and (id := self.names.catalog.find(dotted)) is not None:
            return self._column(id)
        if isinstance(base := node.value, ast.Name) and base.id not in self.bound:
            is_module = isinstance(self.names.context.get(base.id), types.ModuleType)
            is_column = base.id in self.names.catalog and hasattr(pd.Series, node.attr)
            if is_module and not is_column:
                return ast.Attribute(self._outside(base.id), node.attr, ast.Load())
            if base.id == "np" and not is_column:
                return node
        return self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if not isinstance(node.op, ast.Add | ast.Sub):
            return self.generic_visit(node)
        signs, parts = summands(node)
        parts = [self.visit(each) for each in parts]
        inside = (getattr(each, "id", None) for part in parts for each in ast.walk(part))
        return added(signs, parts, has_columns=not set(self.ids.values()).isdisjoint(inside))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        node.left = self.visit(node.left)
        node.comparators = [
            self._argument(value, not isinstance(operator, ast.In | ast.NotIn))
            for operator, value in zip(node.ops, node.comparators, strict=True)
        ]
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        function = node.func.id if isinstance(node.func, ast.Name) else None
        if function == "Q" and len(node.args) == 1 and not node.keywords:
            name = str(self.names.constant(self.span, node.args[0]))
            if (id := self.names.catalog.find(name)) is None:
                raise self.names.unknown(name, self._place(name))
            return self._column(id)
        # What follows the first argument of C() or cut(), or is given to .map(), is a setting.
        called = getattr(node.func, "attr", function)
        n_data = 0 if called in _LOOKUP_METHODS else 1 if called in _WITH_SETTINGS else None
        node.func = self._function(function, node) if function else self.visit(node.func)
        node.args = [
            self._argument(argument, n_data is None or at < n_data)
            for at, argument in enumerate(node.args)
        ]
        for keyword in node.keywords:
            is_setting = keyword.arg in ("knots", "levels", "bins", "labels", "contrasts")
            keyword.value = self._argument(keyword.value, not is_setting)
        if function == "C" and node.args[1:] and _dotted(node.args[1]) == "Treatment":
            node.args[1] = ast.Call(node.args[1], [], [])  # only patsy takes it without brackets
        if function == "C" and node.args:
            plain = {name: id for id, name in self.ids.items()}.get(_dotted(node.args[0]) or "")
            inner = node.args[0] if plain is None else _name(labels_of(plain))
            node.args[0] = ast.Call(_name(LABELS), [inner], [])
        return node

    def _argument(self, node: ast.expr, per_subject: bool) -> Any:
        before, self._per_subject = self._per_subject, self._per_subject and per_subject
        node = self.visit(node)
        self._per_subject = before
        return node

    def _function(self, name: str, call: ast.Call) -> ast.Name:
        """A name that is called is never a column, nor a variable that cannot be called."""
        if name in ("C", "I") or name in self.bound:
            return _name(name)
        value = self.names.context.get(name)
        if name in SELECTORS and (value is None or value is SELECTORS[name]):
            raise self._refuse_block(name)
        # math.log takes one number; whoever writes log(age) means NumPy's.
        is_scalar = name in FUNCTIONS and getattr(value, "__module__", None) == "math"
        if callable(value) and not is_scalar and self._is_users(name):
            return self._outside(name)
        if name == "log" and len(call.args) + len(call.keywords) == 2:
            value, base = (each.removeprefix("base=") for each in _written(call))
            raise self._place(name).error(habits.for_logarithm(value, base))
        if self._is_offered(name) or hasattr(builtins, name):
            return _name(name)
        if advice := habits.for_call(name, _written(call)):
            raise self._place(name).error(f"There is no function {name!r}. {advice}")
        known = [*SELECTORS, *FUNCTIONS, *engines.offered(self.names.engine)]
        close = nearest(name, known)
        raise self._place(name).error(
            f"There is no function {name!r}. "
            + (f"Did you mean {close[0]}? Otherwise define" if close else "Define")
            + " it before the model, or pass it in context=."
        )
