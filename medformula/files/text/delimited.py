"""Finds the separator of a text table, and cuts it into rows."""

import csv
import re
from collections.abc import Iterator

from medformula.errors import DataError
from medformula.files.source import option, shown
from medformula.files.text.grid import JOINT, Row
from medformula.files.text.numerals import is_numeral

_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECLARED = re.compile(r'(?i)"?sep=(.)"?[,;\t ]*')
_QUOTED = re.compile(r'"[^"]*"')


def split_rows(text: str, sep: str | None) -> tuple[list[Row], str]:
    """The rows that are not blank, and the separator."""
    lines = text.split("\n")
    if sep is not None:
        sep = _checked(sep)
    if declared := _DECLARED.fullmatch(lines[0]):
        lines[0], sep = "", sep or declared[1]
    sep = sep or _separator(lines)
    return [row for row in _records(lines, sep) if not row.blank], sep


def _checked(sep: str) -> str:
    mark = _SPELLED.get(str(sep), str(sep))
    if len(mark) != 1 or mark in '"\r\n' or mark.isalnum():
        raise DataError(
            f"{sep!r} cannot separate cells. Give one sign, as in {option('sep', ';')}, "
            "or the word tab or space."
        )
    return mark


def _separator(lines: list[str]) -> str:
    """Of the signs that most lines have, the one that leaves the most numbers whole."""
    lines = [line for line in lines if line and not line.isspace()]
    sample = [_QUOTED.sub("q", line[:2000]) for line in lines[:: len(lines) // 40 + 1]]
    seen = {mark: sum(mark in line for line in sample) for mark in "\t;,|"}

    def score(mark: str) -> tuple[int, int]:
        cells = (cell.strip() for line in sample for cell in line.split(mark))
        return sum(len(cell) for cell in cells if is_numeral(cell)), seen[mark]

    most = max(seen.values())
    likely = [mark for mark in seen if 2 * seen[mark] > most]
    spaced = sum(" " in line.strip() for line in sample)
    if spaced == len(sample) and spaced > 2 * most:
        return " "
    return max(likely, key=score, default=",")


def _records(lines: list[str], sep: str) -> Iterator[Row]:
    at = 0
    while at < len(lines):
        line, used = lines[at], 1
        if '"' in line:
            cells, used = _quoted(lines, at, sep)
            line = JOINT.join(cells)
        else:
            line = JOINT.join(line.split()) if sep == " " else line.replace(sep, JOINT)
        yield Row(at + 1, line)
        at += used


def _quoted(lines: list[str], at: int, sep: str) -> tuple[list[str], int]:
    """The cells of the record that starts here, and how many lines it takes."""
    for strict in (False, True):
        rest = (lines[i].strip(" ") + "\n" for i in range(at, len(lines)))
        reader = csv.reader(rest, delimiter=sep, skipinitialspace=True, strict=strict)
        try:
            cells = next(reader)
        except csv.Error:
            break
        broken = [cell for cell in cells if "\n" in cell]
        # Padding after a quote is harmless on one line. Across lines, a stray quote eats rows.
        if not broken:
            return cells, 1
        if strict and (sep == " " or all(c.count(sep) < max(len(cells) - 1, 2) for c in broken)):
            return cells, reader.line_num
    raise DataError(
        f"line {at + 1} opens a quote that it does not close: {shown(lines[at])}. "
        "Close the quote or remove it."
    )
