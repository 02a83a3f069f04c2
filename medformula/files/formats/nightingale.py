"""Nightingale's results: the header has Sample id, and units and the like stand below it."""

import re
from itertools import takewhile

from medformula.files.formats.plates import Plate, picked
from medformula.files.text.grid import Row
from medformula.files.text.numerals import MISSING, is_numeral

SHEETS = ("Results", "Biomarker annotations")
"""A workbook that has both is Nightingale's, and its data are on the first."""
_GAPS = {"NDEF", "TAG"}
_ID = re.compile(r"(?i)sample[ _]?id")
_ABOUT = re.compile(r"(?i)biomarker name|(excel |csv )column name|units?|(sub)?group|success ?%")
_DEEPEST = 30


def nightingale_plate(rows: list[Row]) -> Plate | None:
    """None for any other file."""
    for at, header in enumerate(rows[:_DEEPEST]):
        cells = picked(header, list(range(min(header.width, _DEEPEST))))
        own = next((k for k, cell in enumerate(cells) if _ID.fullmatch(cell)), None)
        if own is not None:
            return _plate(rows[:at], header, rows[at + 1 :], own)
    return None


def _plate(above: list[Row], header: Row, below: list[Row], own: int) -> Plate | None:
    places = list(range(header.width))
    names = picked(header, places)
    assays = [at for at in places[own + 1 :] if names[at]]

    def share_of_numbers(row: Row) -> float:
        cells = [cell for cell in picked(row, assays[:200]) if cell not in MISSING | _GAPS]
        return sum(map(is_numeral, cells)) / max(len(cells), 1)

    def describes(row: Row) -> bool:
        label = picked(row, [own])[0]
        return bool(_ABOUT.fullmatch(label)) if label else not share_of_numbers(row)

    about = list(takewhile(describes, below[:_DEEPEST]))
    samples = below[len(about) :]
    if not about or not any(share_of_numbers(row) > 0.5 for row in samples[:_DEEPEST]):
        return None
    # Flags of quality stand before the id, and have their names one row up.
    flags = picked(above[-1], places[:own]) if above else [""] * own
    described = {own: names[own]} | {at: n for at in range(own) if (n := names[at] or flags[at])}
    top = zip(*(picked(row, assays) for row in samples[:_DEEPEST]), strict=True)
    for at, cells in zip(assays, top, strict=True):
        if (words := set(cells) - MISSING - _GAPS) and not any(map(is_numeral, words)):
            described[at] = names[at]  # remarks that someone added
    assays = [at for at in assays if at not in described]
    titles = {"name": header} | {picked(row, [own])[0] or "Unit": row for row in about}
    return Plate(header.line, samples, described, names[own], assays, titles, _GAPS)
