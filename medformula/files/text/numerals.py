"""How numbers and gaps are spelled in text."""

import re
from collections import Counter
from collections.abc import Iterable

from medformula.files.text.grid import JOINT, Row

MISSING = frozenset(
    {"", ".", "NA", "N/A", "n/a", "NaN", "nan", "-nan", "<NA>", "#N/A", "#NA"}
    | {"#NULL!", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?"}
    | {"#NV", "#N/D", "#N/B"}  # as Excel writes #N/A in German, Spanish or Italian, and Dutch
)
OTHER_MARK = {".": ",", ",": "."}
_SPACERS = " \xa0\u202f\u2009'’"
_SIGN, _POWER = "[-+−]?", r"(?:[eE][-+−]?\d+)?"

# Each is keyed by the decimal mark.
PLAIN = {
    mark: re.compile(rf"{_SIGN}(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+){_POWER}|(?i:inf(?:inity)?))")
    for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"{_SIGN}[1-9]\d{{0,2}}(?:[{other}{_SPACERS}]\d{{3}})+(?:[{mark}]\d+)?")
    for mark, other in OTHER_MARK.items()
}
_TO_PYTHON = {
    mark: str.maketrans(mark + "−", ".-", other + _SPACERS) for mark, other in OTHER_MARK.items()
}


def fits(cell: str, mark: str) -> bool:
    """Whether this is a number with that decimal mark, with or without thousands set apart."""
    return bool(PLAIN[mark].fullmatch(cell) or _GROUPED[mark].fullmatch(cell))


def is_numeral(cell: str) -> bool:
    return fits(cell, ".") or fits(cell, ",")


def to_float(cell: str, mark: str) -> float:
    return float(cell.translate(_TO_PYTHON[mark]))


def proven_mark(cell: str) -> str | None:
    """The decimal mark, if the cell is a number with only one of them: 1,5 but not 1,500."""
    point, comma = fits(cell, "."), fits(cell, ",")
    return None if point == comma else "." if point else ","


def usual_mark(rows: Iterable[Row]) -> str | None:
    """The decimal mark that most of the first telling cells have."""
    votes: Counter[str | None] = Counter()
    for row in rows:
        if "." in row.text or "," in row.text:
            cells = row.text.split(JOINT, 2000)[:2000]
            votes.update(proven_mark(c.strip()) for c in cells if "." in c or "," in c)
        if votes["."] + votes[","] >= 200 or votes[None] > 200_000:
            break
    del votes[None]
    return max(votes, key=votes.__getitem__, default=None)
