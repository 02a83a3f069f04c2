"""Writes a frame as CSV that is safe to open in a spreadsheet."""

import re
from numbers import Real

import numpy as np
import pandas as pd

from medformula.files.text.numerals import PLAIN

_FORMULA = re.compile(r"[\t\r]|\s*[-+=@]")
# A spreadsheet may split at semicolons or tabs, and would then find a formula inside a cell.
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')


def csv_text(frame: pd.DataFrame) -> str:
    """The frame without its index, at full precision, with gaps left empty.

    Text that a spreadsheet would run as a formula gets an apostrophe in front.
    """
    rows = [frame.columns, *frame.astype(object).to_numpy()]
    return "".join((",".join(map(_cell, row)) or '""') + "\n" for row in rows)


def _cell(value: object) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    text = str(value)
    if isinstance(value, Real | np.number):
        return text
    if _FORMULA.match(text) and not (text.startswith("-") and PLAIN["."].fullmatch(text)):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
