"""Decides what one column of text holds: numbers, truth values or labels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from medformula.files.source import option, shown
from medformula.files.text.grid import UNCALCULATED
from medformula.files.text.numerals import (
    MISSING,
    OTHER_MARK,
    PLAIN,
    fits,
    is_numeral,
    proven_mark,
    to_float,
)

_TRUTHS = {
    form(str(truth)): truth for truth in (True, False) for form in (str, str.upper, str.lower)
}
# These are gaps among numbers, but could be levels among words.
_GAP = re.compile(r"NULL|\\N|na|N\.A\.|n\.a\.|\.[a-z]")
_FEW_LEVELS = 10
_SIGNED_ODDLY = re.compile(r"\(\d+[.,]\d+\)|\d+[.,]\d+-|-?\d+．\d+")
_DRESSED = re.compile(r"-?[$€£¥] ?-?\d[\d.,]*|-?\d[\d.,]* ?[%$€£]")
_INTEGER = re.compile(r"[-+−]?\d+")
_PLAIN_INTEGERS = re.compile(r"(?:-?(?:0|[1-9][0-9]{0,14})\0)*+")
_CODE = re.compile(r"0\d+|[-+]?\d{16,}|\d+E\d+")


@dataclass(frozen=True)
class Notation:
    """What is known of a file's decimal mark."""

    mark: str | None
    given: bool = False
    sep: str | None = None
    """None for a worksheet."""
    is_proven: bool = False
    """Whether some number in the file has that mark beyond doubt."""


class FaultyCell(Exception):
    """Its row, and what is wrong with it. Its column cannot be read as numbers."""


def are_plain_integers(cells: Sequence[str]) -> bool:
    return bool(_PLAIN_INTEGERS.fullmatch("\0".join(set(cells) - MISSING | {"0"}) + "\0"))


def as_labels(cells: Sequence[str]) -> NDArray[Any]:
    return _spread(cells, {cell: _label(cell) for cell in _present(cells)}, object)


def convert(cells: Sequence[str], notation: Notation) -> NDArray[Any]:
    """The values of a column, from cells without padding."""
    present = _present(cells)
    if present and all(cell in _TRUTHS for cell in present):
        return _spread(cells, _TRUTHS, bool if MISSING.isdisjoint(cells) else object)
    numbers = [cell for cell in present if is_numeral(cell)]
    words = [cell for cell in present if not is_numeral(cell) and not _GAP.fullmatch(cell)]
    if words == ["null"] and len(numbers) > _FEW_LEVELS:
        words = []
    if UNCALCULATED in words:
        raise FaultyCell(
            cells.index(UNCALCULATED),
            "has a formula that was never calculated. Open the workbook in a spreadsheet program "
            "and save it.",
        )
    if words and notation.mark == "," and len(numbers) > len(words):
        # Numbers beside "<LOD" stay text, but in the form that later stages know for numbers.
        points = {cell: cell.replace(",", ".") for cell in numbers if PLAIN[","].fullmatch(cell)}
        return as_labels([points.get(cell, cell) for cell in cells])
    if words or (present and not numbers) or _are_codes(numbers):
        return as_labels(cells)

    mark, odd = _mark(numbers, notation)
    if odd is not None:
        raise FaultyCell(cells.index(odd), _doubt(odd, mark, notation))
    values = _spread(cells, {cell: to_float(cell, mark) for cell in numbers}, float)
    whole = not any(mark in cell or "e" in cell.lower() for cell in numbers)
    return values.astype(np.int64) if whole and (np.abs(values) < 2**53).all() else values


def _present(cells: Sequence[str]) -> list[str]:
    return [cell for cell in dict.fromkeys(cells) if cell not in MISSING]


def _label(cell: str) -> str:
    return cell.replace("\xa0", " ")


def _spread(cells: Sequence[str], values: dict[str, Any], dtype: type) -> NDArray[Any]:
    return np.array([values.get(cell, np.nan) for cell in cells], dtype=dtype)


def formatted_number(levels: Sequence[str]) -> str | None:
    """One of these, if they are amounts such as (0.25) or 12%. A few percentages may be doses."""
    forms = [_SIGNED_ODDLY, _DRESSED] if len(levels) > _FEW_LEVELS else [_SIGNED_ODDLY]
    words = [cell for cell in levels if not is_numeral(cell) and not _GAP.fullmatch(cell)]
    formatted = [word for word in words if any(form.fullmatch(word) for form in forms)]
    return formatted[0] if 2 * len(formatted) > len(words) else None


def _are_codes(numbers: list[str]) -> bool:
    """Whether these are ids that a number would change: 007, 2E3, or too long for a float."""
    codes = [cell for cell in numbers if _CODE.fullmatch(cell)]
    return bool(codes) and all(_INTEGER.fullmatch(c) or _CODE.fullmatch(c) for c in numbers)


def _mark(numbers: list[str], notation: Notation) -> tuple[str, str | None]:
    """The column's decimal mark, and a cell that contradicts it or leaves it in doubt."""
    proofs = set(map(proven_mark, numbers)) - {None}
    mark = notation.mark or ("," if proofs == {","} else ".")
    odd = [cell for cell in numbers if not fits(cell, mark)]
    if not odd and not notation.given and mark not in proofs:
        odd = [cell for cell in numbers if OTHER_MARK[mark] in cell]
        # 1.234 is taken at its word, unless semicolons or a neighbour like 987 suggest thousands.
        if not odd and notation.mark is None:
            suspect = notation.sep == ";" or any(map(_INTEGER.fullmatch, numbers))
            odd = [cell for cell in numbers if suspect and "." in cell]
    return mark, odd[0] if odd else None


def _doubt(cell: str, mark: str, notation: Notation) -> str:
    if notation.sep is None:
        return f"has {shown(cell)} stored as text. Convert such cells to numbers in the workbook."
    if proven_mark(cell) == OTHER_MARK[mark]:
        return (
            f"has {shown(cell)}, but the decimal mark is taken to be {mark!r}. Use one mark "
            "throughout the file. If the column is not numbers, remove it or name it in "
            "text_columns= in Python."
        )
    point, comma = (f"{to_float(cell, each):.15g}" for each in ".,")
    first, second = option("decimal", "."), option("decimal", ",")
    remedy = f"Give {first} for the first, or {second} for the second."
    if notation.is_proven:
        which = "first" if mark == "." else "second"
        remedy = f"Give {option('decimal', mark)} for the {which}, or else correct the file."
    return f"has {shown(cell)}, which could be {point} or {comma}. {remedy}"
