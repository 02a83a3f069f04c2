"""Reads R's serialisation: versions 2 and 3, in binary or as text.

Code is passed over and never run, so any workspace can be read for the sake of its tables. The
rdata package stops at raw vectors, fitted models and workspaces of some hundred objects.
"""

import re
import struct
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from medformula.files.source import check_matrix

_SYMBOL, _ENVIRONMENT, _SPECIAL, _BUILTIN, _CHARACTERS = 1, 4, 7, 8, 9
_LOGICAL, _INTEGER, _REAL, _COMPLEX, _STRINGS, _LIST, _EXPRESSION = 10, 13, 14, 15, 16, 19, 20
_BYTECODE, _POINTER, _WEAK_REFERENCE, _RAW, _S4 = 21, 22, 23, 24, 25
_ALTREP, _SHARED_USE, _SHARED_DEFINITION, _REFERENCE = 238, 243, 244, 255
_PAIRS = (2, 3, 5, 6, 17)  # pairlists, closures, promises, calls and dots
_PAIRS_IN_CODE, _PAIRS_WITH_ATTRIBUTES = (2, 6), (239, 240)
_CONSTANTS = (0, 241, 242, 250, 251, 252, 253, 254)  # NULL, and R's own environments and marks
_PACKAGES = (247, 248, 249)
_HAS_ATTRIBUTES, _HAS_TAG, _IS_LATIN_1, _IS_UTF_8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
_NA = -(2**31)


@dataclass(eq=False)
class RObject:
    value: Any = None
    """An array for a vector, with NaN for NA; a list for a list; a dict for a pairlist or an
    environment; text for a symbol; and None for anything else."""
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def __getitem__(self, name: str) -> "RObject":
        """An attribute or a slot; NULL if there is none."""
        return self.attributes.get(name) or RObject()

    def get(self, name: str) -> list[Any]:
        """The elements of an attribute that is a vector."""
        value = self[name].value
        return value.tolist() if isinstance(value, np.ndarray) else []

    @property
    def members(self) -> list[tuple[str, "RObject"]]:
        """Those of a list or an environment, with their names, which may repeat or be empty."""
        if isinstance(self.value, dict):
            return list(self.value.items())
        items = self.value if isinstance(self.value, list) else []
        names = self.get("names") or [""] * len(items)
        return [(n if isinstance(n, str) else "", v) for n, v in zip(names, items, strict=False)]


def unserialise(content: bytes, encoding: str | None) -> RObject:
    """The object of `saveRDS`, or the pairlist of objects of `save`."""
    if not (start := re.match(rb"(?:RD[XAB]\d\r?\n)?([XAB])\r?\n", content)):
        raise ValueError("it does not start as one")
    kind = _TextStream if start[1] == b"A" else _Stream
    stream = kind(content, start.end(), "<" if start[1] == b"B" else ">")
    version, _, _ = stream.numbers("i4", 3)
    native = stream.bytes(stream.integer()).decode() if version == 3 else "utf-8"
    stream.encoding = encoding or native
    try:
        "".encode(stream.encoding)
    except LookupError:
        stream.encoding = "utf-8"
    return stream.item()


class _Stream:
    def __init__(self, content: bytes, start: int, byte_order: str) -> None:
        self.content, self.at, self.byte_order = content, start, byte_order
        self.encoding = "utf-8"
        self.references: list[RObject] = []

    def integer(self) -> int:
        self.at += 4
        return struct.unpack_from(self.byte_order + "i", self.content, self.at - 4)[0]

    def numbers(self, kind: str, length: int) -> Any:
        values = np.frombuffer(self.content, self.byte_order + kind, length, self.at)
        self.at += values.nbytes
        return values.astype(kind)

    def bytes(self, length: int) -> bytes:
        self.at += length
        if length < 0 or self.at > len(self.content):
            raise EOFError("it ends too soon")
        return self.content[self.at - length : self.at]

    def length(self) -> int:
        if (length := self.integer()) == -1:
            return (self.integer() << 32) + self.integer() % 2**32
        if length < 0:
            raise ValueError("a length is negative")
        return length

    def text(self, flags: int) -> Any:
        if (length := self.integer()) == -1:
            return np.nan
        marked = "cp1252" if flags & _IS_LATIN_1 else "utf-8" if flags & _IS_UTF_8 else None
        return self.bytes(length).decode(marked or self.encoding, "backslashreplace")

    def item(self, flags: int | None = None) -> RObject:
        flags = self.integer() if flags is None else flags
        kind, found = flags & 255, RObject()
        if kind == _REFERENCE:
            return self.references[(flags >> 8 or self.integer()) - 1]
        if kind in _PAIRS:
            return self.pairs(flags)
        if kind == _ALTREP:
            return _expanded(self.item(), self.item(), self.item())
        if kind in (_SYMBOL, _ENVIRONMENT, _POINTER, _WEAK_REFERENCE, *_PACKAGES):
            self.references.append(found)
        found.value = self.value(kind, flags)
        if kind == _ENVIRONMENT or flags & _HAS_ATTRIBUTES:
            found.attributes = dict(self.item().members)
        return found

    def value(self, kind: int, flags: int) -> Any:
        if kind in (_LOGICAL, _INTEGER):
            stored = self.numbers("i4", self.length())
            values, gaps = stored != 0 if kind == _LOGICAL else stored, stored == _NA
            if gaps.any():
                values = values.astype(object if kind == _LOGICAL else float)
                values[gaps] = np.nan
            return values
        if kind in (_REAL, _COMPLEX, _RAW):
            return self.numbers({_REAL: "f8", _COMPLEX: "c16", _RAW: "u1"}[kind], self.length())
        if kind == _STRINGS or kind in _PACKAGES:
            if kind in _PACKAGES:
                self.integer()
            return np.array([self.text(self.integer()) for _ in range(self.length())], dtype=object)
        if kind in (_LIST, _EXPRESSION):
            return [self.item() for _ in range(self.length())]
        if kind in (_SYMBOL, _CHARACTERS):
            return self.text(self.integer() if kind == _SYMBOL else flags)
        if kind == _ENVIRONMENT:
            _, _, frame, table = self.integer(), self.item(), self.item(), self.item()
            buckets = [frame, *(bucket for _, bucket in table.members)]
            return {name: each for bucket in buckets for name, each in bucket.members}
        if kind in (_SPECIAL, _BUILTIN):
            self.bytes(self.integer())
        elif kind == _POINTER:
            self.item(), self.item()
        elif kind == _BYTECODE:
            self.integer()
            self.skip_bytecode()
        elif kind not in (_S4, _WEAK_REFERENCE, *_CONSTANTS):
            raise ValueError(f"no object is of type {kind}")
        return None

    def pairs(self, flags: int) -> RObject:
        """A chain of pairs, without recursion: a formula nests one inside another for each term."""
        whole = RObject({})
        chains = [whole]
        while chains:
            chain = chains[-1]
            if flags & 255 in _PAIRS:
                if flags & _HAS_ATTRIBUTES:
                    chain.attributes |= dict(self.item().members)
                tag = self.item().value if flags & _HAS_TAG else None
                key = tag if isinstance(tag, str) else str(len(chain.value))
                if (flags := self.integer()) & 255 in _PAIRS:
                    chain.value[key] = RObject({})
                    chains.append(chain.value[key])
                    continue
                chain.value[key] = self.item(flags)
            else:
                self.item(flags)  # what ends the chain
                chains.pop()
            flags = self.integer() if chains else 0
        return whole

    def skip_bytecode(self) -> None:
        self.item()
        for _ in range(self.integer()):
            if (kind := self.integer()) == _BYTECODE:
                self.skip_bytecode()
            else:
                self.skip_constant(kind)

    def skip_constant(self, kind: int) -> None:
        while kind in (_SHARED_DEFINITION, *_PAIRS_IN_CODE, *_PAIRS_WITH_ATTRIBUTES):
            if kind == _SHARED_DEFINITION:
                _, kind = self.integer(), self.integer()
            if kind in _PAIRS_WITH_ATTRIBUTES:
                self.item()
            self.item()
            self.skip_constant(self.integer())
            kind = self.integer()
        if kind == _SHARED_USE:
            self.integer()
        else:
            self.item()


class _TextStream(_Stream):
    """What `ascii=TRUE` writes: a line for each number or string."""

    def line(self) -> str:
        start, self.at = self.at, self.content.index(b"\n", self.at) + 1
        return self.content[start : self.at].decode("latin-1").strip()

    def integer(self) -> int:
        return _NA if (word := self.line()) == "NA" else int(word)

    def numbers(self, kind: str, length: int) -> Any:
        if kind == "c16":
            return self.numbers("f8", 2 * length).view(kind)
        if kind == "i4":
            return np.array([self.integer() for _ in range(length)], kind)
        words = (self.line().replace("NA", "nan") for _ in range(length))
        is_raw = kind == "u1"
        return np.array([float.fromhex(w) if is_raw or "x" in w else float(w) for w in words], kind)

    def bytes(self, length: int) -> bytes:
        return self.line().replace("\\?", "?").encode().decode("unicode_escape").encode("latin-1")


def _expanded(about: RObject, state: RObject, attributes: RObject) -> RObject:
    """A vector that R keeps in a short form, such as 1:n."""
    kind, value = about.members[0][1].value, None
    if kind in ("compact_intseq", "compact_realseq"):
        length, start, step = state.value
        check_matrix(int(length), 1)
        value = (start + step * np.arange(length)).astype(int if "int" in kind else float)
    elif kind == "deferred_string":
        numbers = state.members[0][1].value.tolist()
        value = np.array([f"{x:.15g}" if x == x else np.nan for x in numbers], dtype=object)
    elif kind.startswith("wrap_"):
        value = state.members[0][1].value
    elif kind.startswith("arrow::"):
        value = state.value
    return RObject(value, dict(attributes.members))
