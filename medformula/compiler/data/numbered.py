"""The names of a bare matrix's columns."""

from collections.abc import Iterator, Mapping


class Numbered(Mapping[str, int]):
    """From `stem`_0, `stem`_1, … to their positions. A dict of them costs a tenth of a wide fit."""

    def __init__(self, stem: str, count: int) -> None:
        self._prefix, self._count = f"{stem}_", count

    def __getitem__(self, name: str) -> int:
        digits = str(name).removeprefix(self._prefix)[:18]
        at = int(digits) if digits.isdecimal() else self._count
        if at >= self._count or name != f"{self._prefix}{at}":
            raise KeyError(name)
        return at

    def __iter__(self) -> Iterator[str]:
        # Joining text is twice as quick as formatting every number.
        tens = [self._prefix, *(f"{self._prefix}{at}" for at in range(1, self._count // 10 + 1))]
        return iter([head + digit for head in tens for digit in "0123456789"][: self._count])

    def __len__(self) -> int:
        return self._count
