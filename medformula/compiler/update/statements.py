"""The statements of a model while `update` edits them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from medformula.common.wording import quote
from medformula.compiler.expressions.specials import SPECIALS, is_users_own
from medformula.compiler.expressions.terms import Item, Term, all_ids, column_ids
from medformula.compiler.inputs import Source
from medformula.compiler.resolve.conflicts import beside_mediators
from medformula.compiler.resolve.exposure import first_written, named_exposures
from medformula.compiler.resolve.operators import subtract
from medformula.compiler.resolve.plan import Plan
from medformula.compiler.resolve.resolver import BORROWED, Resolver
from medformula.language.parser import parse_terms
from medformula.language.syntax import Definition, Dot, Equation, Name, Node, Operation, summands
from medformula.language.tokens import BACKTICKED, STRING
from medformula.notes import Note
from medformula.notes import data as say

_WORD = re.compile(rf"{STRING}|{BACKTICKED}|(?<![\w.)\]])[\w.]+")


@dataclass
class _Line:
    left: str
    right: str
    inherited: str = ""
    rewritten: bool = False


def words(text: str) -> list[str]:
    """The names and dots in some text."""
    return [word.strip("`") for word in _WORD.findall(text)]


def _substitute(text: str, word: str, by: str) -> str:
    """Put `by` for a word, in brackets unless it plainly needs none."""

    def put(found: re.Match[str]) -> str:
        if found[0] not in (word, f"`{word}`") or text[found.end() :].startswith("("):
            return found[0]
        leads = found.start() == 0 and text[found.end() :].lstrip()[:1] in ("", "+", "-")
        return by if leads or _WORD.fullmatch(by) else f"({by})"

    return _WORD.sub(put, text)


class Draft:
    """The statements of the new model, as text."""

    def __init__(self, old: Source, before: Resolver, plan: Plan) -> None:
        self.before, self.plan = before, plan
        self.given = dict(old.groups or {})
        self.written = {n: g.description for n, g in before.groups.items() if n not in self.given}
        equations = (side.equation for side in plan.sides)
        self.lines = [
            _Line(e.left.span.text, e.right.span.text, e.left.span.to(e.right.span).text)
            for e in equations
        ]
        self.notes: list[Note] = []
        self._redefined: set[str] = set()

    def source(self, options: Source) -> Source:
        lines = [f"{quote(name)} = {text}" for name, text in self.written.items()]
        lines += [f"{line.left} ~ {line.right}" for line in self.lines]
        groups = self.given or None
        return replace(options, lines=tuple(lines), groups=groups, notes=tuple(self.notes))

    def give(self, groups: dict[str, Any]) -> None:
        self.given |= groups
        self._redefined |= groups.keys()
        self.written = {name: text for name, text in self.written.items() if name not in groups}

    def define(self, definition: Definition) -> None:
        name, text = definition.left.name, definition.right.span.text
        if "." in words(text):
            if name in self.given:
                earlier = f"{name}_given"
                while earlier in {*self.given, *self.written} or earlier in self.before.catalog:
                    earlier += "_"
                self.given[earlier], self.written[name] = self.given[name], quote(earlier)
            if name not in self.written:
                raise definition.left.span.error(
                    f"There is no group {name} for the dot to stand for. Write its terms out, or "
                    "change the equations: . ~ . + bmi."
                )
            text = _substitute(text, ".", self.written[name])
        else:
            self._redefined.add(name)
        self.given.pop(name, None)
        self.written[name] = text

    def write_out_borrowed(self) -> None:
        """Keep a change to one equation from reaching another through the word `covariates`."""
        if self.before.borrowed is None or BORROWED in {*self.written, *self.given}:
            return
        terms = " + ".join(dict.fromkeys(term.text for term in self.before.borrowed)) or "1"
        for line in self.lines:
            line.right = _substitute(line.right, BORROWED, terms)
        self.written = {n: _substitute(t, BORROWED, terms) for n, t in self.written.items()}

    def change(self, equation: Equation, options: Source) -> None:
        left, right = equation.left.span.text, equation.right.span.text
        has_dot = "." in words(right)
        if isinstance(equation.left, Dot):
            if not has_dot:
                raise equation.right.span.error(
                    "This would give every equation the same right side. Keep a dot for what is "
                    "there (. ~ . + bmi), or name one equation."
                )
            resolver = self._resolver(options)
            rights = [self._applicable(equation.right, line, resolver) for line in self.lines]
            for line, text in zip(self.lines, rights, strict=True):
                line.right = _substitute(text, ".", line.right)
            return
        left = _substitute(left, ".", self.lines[-1].left)
        resolver = self._resolver(options)
        target = self._target(equation, left, has_dot, resolver)
        if target is None:
            self.lines.insert(-1, _Line(left, _substitute(right, ".", self.lines[0].right)))
            return
        target.left, target.right = left, _substitute(right, ".", target.right)
        target.rewritten |= not has_dot

    def _target(self, equation: Equation, left: str, dot: bool, resolver: Resolver) -> _Line | None:
        """The equation to change: the one with this left, else the outcome's; None to add one."""

        def ids(text: str) -> set[int]:
            return set(all_ids(_items(text, resolver)).tolist())

        wanted = ids(left)
        for line in self.lines:
            if line.left == left or (line is self.lines[-1] and ids(line.left) == wanted):
                return line
        mediators = set().union(*(ids(line.left) for line in self.lines[:-1]))
        if wanted & mediators:
            for line in self.lines[:-1]:
                if set(words(line.left)) == set(words(left)):
                    return line
            raise equation.left.span.error(
                "No equation has this left side, and it overlaps the mediators. To change them, "
                "redefine their group, as in M = . - cg1."
            )
        if resolver.picks_many(parse_terms(left)) and len(wanted) > 1:
            return None
        return self.lines[-1] if dot or ids(equation.right.span.text) & mediators else None

    def _applicable(self, right: Node, line: _Line, resolver: Resolver) -> str:
        """The change without the removals that concern only other equations."""

        def is_special(part: Node) -> bool:
            """Offsets, strata and interactions with mediators are the outcome's alone."""
            name = getattr(part, "function", None)
            if isinstance(part, Operation):
                items = _items(part.span.text, resolver)
                return any(isinstance(item, Term) and item.special for item in items)
            return name in SPECIALS and not is_users_own(str(name), resolver.names)

        def has(some: _Line, part: Node) -> bool:
            return subtract(_items(some.right, resolver), _items(part.span.text, resolver))[1]

        parts = [
            f"{sign} {part.span.text}"
            for sign, part in summands(right)
            if (sign == "+" and (line is self.lines[-1] or not is_special(part)))
            or "." in words(part.span.text)
            or (sign == "-" and (has(line, part) or not any(has(o, part) for o in self.lines)))
        ]
        return " ".join(parts).removeprefix("+ ")

    def inherited_words(self) -> set[str]:
        """The names in the old text that is still part of the model."""
        groups = {n: g for n, g in self.before.groups.items() if n not in self._redefined}
        texts = [str(group.given or group.description) for group in groups.values()]
        texts += [line.inherited for line in self.lines if not line.rewritten]
        # A list's entries are printed in quotes, which would hide the names in them.
        return {word for text in texts for word in re.findall(r"\w+", text)}

    def pinned_exposure(self) -> tuple[str, ...] | None:
        """The old exposure by name, so that moving terms about cannot change it unnoticed."""
        if all(line.rewritten for line in self.lines[:-1]):
            return None
        first = first_written(self.plan.sides[0].equation.right)
        if isinstance(first, Name) and first.name in self.before.groups:
            return (first.name,)
        return tuple(term.text for term in self.plan.terms.exposures)

    def expose(self, options: Source) -> None:
        resolver = self._resolver(options)
        mediators = np.concatenate([all_ids(_items(ln.left, resolver)) for ln in self.lines[:-1]])
        rights = [
            resolver.terms(beside_mediators(_items(line.right, resolver), mediators))
            for line in self.lines
        ]
        present = [term for terms in rights for term in terms]
        new = named_exposures(options.exposure, present, resolver)
        texts = {term.text for term in self.plan.terms.exposures}
        old = [term for term in dict.fromkeys(present) if term.text in texts and term not in new]
        replaces = any(term not in present for term in new)
        for line, terms in zip(self.lines, rights, strict=True):
            added = [term.text for term in new if term not in terms]
            removed = [term.text for term in old if replaces and term in terms]
            line.right = " - ".join([" + ".join([*added, line.right]), *removed])
        if old:
            self.notes.append(say.new_exposure(_labels(new), _labels(old), replaces))

    def forget_unused(self, keep: set[str]) -> None:
        """Drop the groups that this change has left unused."""
        resolver, texts = self.before, [f"{line.left} {line.right}" for line in self.lines]
        needed = keep | (resolver.groups.keys() - resolver.used_groups)
        needed.update(word for text in texts for word in words(text))
        for _ in range(len(self.written) + len(self.given)):
            for name in list(needed):
                entries = self.given.get(name, self.written.get(name, ()))
                for entry in entries if isinstance(entries, list | tuple) else [entries]:
                    needed.update(words(entry) if isinstance(entry, str) else ())
        for sheet in resolver.catalog.sheets[1:]:  # a table's column may be used by its own name
            if any(
                name in sheet.table.positions for name in needed - {*resolver.catalog.data.names}
            ):
                needed.add(sheet.name)
        self.given = {name: value for name, value in self.given.items() if name in needed}
        self.written = {name: text for name, text in self.written.items() if name in needed}

    def _resolver(self, options: Source) -> Resolver:
        resolver = Resolver(self.source(options))
        lefts = (_items(line.left, resolver) for line in self.lines[:-1])
        resolver.responses = np.concatenate([column_ids(items) for items in lefts])
        return resolver


def _items(text: str, resolver: Resolver) -> list[Item]:
    return resolver.resolve(parse_terms(text))


def _labels(terms: Iterable[Term]) -> tuple[str, ...]:
    return tuple(term.label for term in terms)
