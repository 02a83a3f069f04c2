"""A note is a kind and its values. Both are stored, so neither may be renamed."""

import re
from collections.abc import Callable, Iterable
from functools import wraps
from inspect import signature
from typing import Any, NamedTuple, ParamSpec

_P = ParamSpec("_P")

Advised = tuple[str, str]
"""A finding, which a paper's reader can follow; and advice, which may name functions."""

# The parameters whose values are variables or terms, which a paper calls by their labels.
_NAMES = {"term", "name", "outcomes", "factors", "column", "covariate", "exposure", "mediator"}


class _Kind(NamedTuple):
    words: Callable[..., str | Advised]
    is_caution: bool
    is_routine: bool


_KINDS: dict[str, _Kind] = {}


class Note(NamedTuple):
    """Something to tell the user. Its values are numbers, text and tuples of those."""

    kind: str
    values: tuple[Any, ...] = ()

    def __str__(self) -> str:
        return " ".join(filter(None, self.words))

    @property
    def words(self) -> Advised:
        words = _KINDS[self.kind].words(*self.values)
        return (words, "") if isinstance(words, str) else words

    @property
    def is_caution(self) -> bool:
        """Whether it says why the numbers might mislead, and not just what was done."""
        return _KINDS[self.kind].is_caution

    @property
    def is_routine(self) -> bool:
        return _KINDS[self.kind].is_routine

    def after(self, opening: str) -> Advised:
        finding, advice = self.words
        return f"{opening} {finding}", advice

    def renamed(self, label: Callable[[str], str]) -> "Note":
        """The same, with each variable and term under its label."""

        def renamed(parameter: str, value: Any) -> Any:
            if parameter == "note":
                return Note.restore(value).renamed(label)
            if parameter not in _NAMES:
                return value
            return label(value) if isinstance(value, str) else tuple(map(label, value))

        parameters = signature(_KINDS[self.kind].words).parameters
        return Note(self.kind, tuple(map(renamed, parameters, self.values)))

    @classmethod
    def restore(cls, stored: Iterable[Any]) -> "Note":
        """A note from its plain form, in which JSON may have turned tuples into lists."""
        return cls(*_frozen(stored))


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def _kind(
    words: Callable[_P, str | Advised], is_caution: bool = False, is_routine: bool = False
) -> Callable[_P, Note]:
    name, parameters = words.__name__, signature(words)
    assert name not in _KINDS, name
    _KINDS[name] = _Kind(words, is_caution, is_routine)

    @wraps(words)
    def make(*values: _P.args, **named: _P.kwargs) -> Note:
        return Note(name, parameters.bind(*values, **named).args if named else values)

    return make


def routine(words: Callable[_P, str]) -> Callable[_P, Note]:
    """Define a note that a short summary may leave out, by the function that words it."""
    return _kind(words, is_routine=True)


def remark(words: Callable[_P, str | Advised]) -> Callable[_P, Note]:
    """Define a note that bears on how the result is read, by the function that words it."""
    return _kind(words)


def caution(words: Callable[_P, str | Advised]) -> Callable[_P, Note]:
    """Define a warning, by the function that words it."""
    return _kind(words, is_caution=True)


def cautions(notes: Iterable[Note]) -> tuple[str, ...]:
    return tuple(str(note) for note in notes if note.is_caution)


def remarks(notes: Iterable[Note]) -> tuple[str, ...]:
    return tuple(str(note) for note in notes if not note.is_caution)


def said(notes: Iterable[Note]) -> list[str]:
    """The notes in words, the cautions first."""
    return [str(note) for note in sorted(notes, key=lambda note: not note.is_caution)]


@remark
def verbatim(text: str) -> str:
    """For what comes as words: an error's message, or a note that an old release stored."""
    return text


@caution
def verbatim_caution(text: str) -> Advised:
    """Its advice is taken to start at the first later sentence that names a function or option."""
    finding, *advice = re.split(r"(?<=\.) (?=[^.]*\w(?:\(\)|=))", text, maxsplit=1)
    return finding, "".join(advice)
