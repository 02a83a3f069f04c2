"""The tree that a model's text is read into. Every node remembers where it was written."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from medformula.errors import FormulaError

_SHOWN = 76


@dataclass(frozen=True)
class Span:
    """The characters `start` to `end` of `source`."""

    source: str = field(repr=False)
    start: int
    end: int

    @classmethod
    def of(cls, text: str) -> "Span":
        return cls(text, 0, len(text))

    @property
    def text(self) -> str:
        """What was written, on one line."""
        lines = self.source[self.start : self.end].split("\n")
        return " ".join(line.strip() for line in lines if line.strip())

    def to(self, last: "Span") -> "Span":
        return Span(self.source, self.start, last.end)

    def error(self, message: str) -> FormulaError:
        """An error that shows the line, with a caret under this place."""
        first = self.source.rfind("\n", 0, self.start) + 1
        line = self.source[first:].partition("\n")[0].replace("\t", " ").rstrip()
        at = self.start - first
        cut = min(at, len(line) - len(line.lstrip()))
        line, at = line[cut:], at - cut
        if len(line) > _SHOWN and at > _SHOWN // 2:
            line, at = "…" + line[at - _SHOWN // 2 :], _SHOWN // 2 + 1
        if len(line) > _SHOWN:
            line = line[: _SHOWN - 1] + "…"
        width = max(1, min(self.end - self.start, len(line) - at))
        return FormulaError(f"{message}\n    {line}\n    {' ' * at}{'^' * width}")


@dataclass(frozen=True)
class Node:
    span: Span


@dataclass(frozen=True)
class Name(Node):
    """A column or a group."""

    name: str
    quoted: bool = False


@dataclass(frozen=True)
class Number(Node):
    value: float


@dataclass(frozen=True)
class Dot(Node):
    """In an update, what stood there before."""


@dataclass(frozen=True)
class Code(Node):
    """A piece of Python. `function` and `arguments` are set where it is one plain call."""

    function: str | None = None
    arguments: Span | None = None


@dataclass(frozen=True)
class Sum(Node):
    """Signed parts, left to right. It is flat so that thousands of terms need no recursion."""

    parts: tuple[tuple[str, Node], ...]


@dataclass(frozen=True)
class Operation(Node):
    operator: str
    left: Node
    right: Node


@dataclass(frozen=True)
class Definition:
    """`name = terms`."""

    left: Name
    right: Node


@dataclass(frozen=True)
class Equation:
    """`left ~ right`."""

    left: Node
    right: Node


def leaves(node: Node) -> Iterator[Node]:
    """The names, numbers and code in a tree, as written."""
    if isinstance(node, Sum):
        for _, part in node.parts:
            yield from leaves(part)
    elif isinstance(node, Operation):
        yield from leaves(node.left)
        yield from leaves(node.right)
    else:
        yield node


def summands(node: Node) -> tuple[tuple[str, Node], ...]:
    """The signed parts of a node, which need not be a sum."""
    return node.parts if isinstance(node, Sum) else (("+", node),)
