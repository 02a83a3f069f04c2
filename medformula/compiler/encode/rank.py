"""Decides which columns add something, in a way that does not depend on their units."""

import numpy as np

from medformula.common.arrays import Floats

_TOLERANCE = 1e-7
_ROUNDING = 16 * np.finfo(np.float64).eps


def _direction(column: Floats) -> tuple[Floats, float] | None:
    """The centred column at length 1, and how much of that may be rounding; None if constant."""
    size = np.abs(column).max()
    if size == 0:
        return None
    centred = column / size
    centred -= centred.mean()
    centred -= centred.mean()
    length = float(np.sqrt(centred @ centred))
    noise = _ROUNDING * np.sqrt(len(column))
    return (centred / length, float(noise / length)) if length > noise else None


def is_constant(column: Floats) -> bool:
    return _direction(column) is None


class Basis:
    """The span of an intercept and of the columns added so far.

    Columns are tried in the order written, so of two redundant ones it is the later that goes; a
    pivoted QR would choose by rounding error.
    """

    def __init__(self, n_rows: int, most: int) -> None:
        self._vectors = np.empty((min(most, n_rows), n_rows))
        self._columns: list[Floats] = []
        self._noise = _TOLERANCE
        self.names: list[str] = []

    def _remainder(self, column: Floats) -> tuple[Floats, Floats, float] | None:
        if (found := _direction(column)) is None:
            return None
        direction, noise = found
        vectors, rest = self._vectors[: len(self.names)], direction
        for _ in range(2):  # once is not enough for nearly dependent columns
            rest = rest - (vectors @ rest) @ vectors
        length, noise = float(np.sqrt(rest @ rest)), max(noise, self._noise)
        return (direction, rest / length, noise) if length > noise else None

    def spans(self, column: Floats) -> bool:
        return self._remainder(column) is None

    def add(self, name: str, column: Floats) -> bool:
        """Add a column unless it is spanned already, and say whether it was added."""
        if (found := self._remainder(column)) is None:
            return False
        direction, self._vectors[len(self.names)], self._noise = found
        self._columns.append(direction)
        self.names.append(name)
        return True

    def explaining(self, column: Floats) -> list[str]:
        """The names of the columns that a spanned column is made of."""
        if (found := _direction(column)) is None:
            return []
        weights = np.abs(np.linalg.lstsq(np.transpose(self._columns), found[0], rcond=None)[0])
        return [name for name, weight in zip(self.names, weights, strict=True) if weight > 1e-5]
