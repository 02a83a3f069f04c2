"""A note is a kind and its values. Both are stored, so neither may be renamed."""

from collections.abc import Callable, Iterable
from functools import wraps
from inspect import signature
from typing import Any, NamedTuple, ParamSpec

_P = ParamSpec("_P")


class _Kind(NamedTuple):
    words: Callable[..., str]
    is_caution: bool


_KINDS: dict[str, _Kind] = {}


class Note(NamedTuple):
    """Something to tell the user. Its values are numbers, text and tuples of those."""

    kind: str
    values: tuple[Any, ...] = ()

    def __str__(self) -> str:
        return _KINDS[self.kind].words(*self.values)

    @property
    def is_caution(self) -> bool:
        """Whether it says why the numbers might mislead, and not just what was done."""
        return _KINDS[self.kind].is_caution

    @classmethod
    def restore(cls, stored: Iterable[Any]) -> "Note":
        """A note from its plain form, in which JSON may have turned tuples into lists."""
        return cls(*_frozen(stored))


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def _kind(words: Callable[_P, str], is_caution: bool) -> Callable[_P, Note]:
    name, parameters = words.__name__, signature(words)
    assert name not in _KINDS, name
    _KINDS[name] = _Kind(words, is_caution)

    @wraps(words)
    def make(*values: _P.args, **named: _P.kwargs) -> Note:
        return Note(name, parameters.bind(*values, **named).args if named else values)

    return make


def remark(words: Callable[_P, str]) -> Callable[_P, Note]:
    """Define a note on what was dropped or changed, by the function that words it."""
    return _kind(words, is_caution=False)


def caution(words: Callable[_P, str]) -> Callable[_P, Note]:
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
def verbatim_caution(text: str) -> str:
    return text
