"""Estimates and their intervals as the cells of a table."""

import re
from math import exp, floor, isnan, log10

import numpy as np
import pandas as pd

from medformula.common.arguments import check_count
from medformula.common.numbers import BLANK, format_numbers, format_pvalue, format_ratio


def estimate_cells(
    table: pd.DataFrame, ratio: str | None = None, digits: int | None = None
) -> list[tuple[str, str, str]]:
    """The estimate, standard error and interval of each row; one term's rows share decimals.

    With a `ratio`, the table holds its logs, and the standard error stays that of the log.
    """
    cells = [("", "", "")] * len(table)
    values = table[["estimate", "std_error", "conf_low", "conf_high"]].to_numpy(float)
    for term in table["term"].unique():
        rows = np.flatnonzero(table["term"] == term)
        texts = np.reshape(format_numbers(values[rows].ravel()), (-1, 4)).tolist()
        for row, (estimate, error, low, high) in zip(rows, texts, strict=True):
            if digits is not None:
                ends = np.exp(np.minimum(values[row], 700)) if ratio else values[row]
                estimate, _, low, high = (BLANK if v != v else f"{v:.{digits}f}" for v in ends)
            elif ratio:
                estimate, low, high = format_ratio(values[row, [0, 2, 3]])
            cells[row] = (estimate, error, f"[{low}, {high}]")
    return cells


def check_digits(digits: int | None) -> None:
    check_count("digits", 0 if digits is None else digits, least=0, most=100)


def paper_cells(
    table: pd.DataFrame, ratio: str | None, digits: int | None
) -> list[tuple[str, str]]:
    """Each row's estimate and interval, as a journal sets them."""
    check_digits(digits)
    texts = [(e, *ends[1:-1].split(", ")) for e, _, ends in estimate_cells(table, ratio, digits)]
    return [(signed(each), f"{signed(low)} to {signed(high)}") for each, low, high in texts]


def signed(number: str) -> str:
    return re.sub("^-", "−", number)


def paper_p(value: float) -> str:
    return "<0.001" if value < 0.001 else format_pvalue(value)


def with_interval(*values: float, are_logs: bool = False, digits: int | None = None) -> str:
    """Units differ by row, so by default the decimals give the interval's width two digits."""
    if isnan(values[0]):
        return BLANK
    width = values[2] - values[1]
    if digits is None and not are_logs and 1e-4 < width < 1e6:
        digits = max(1 - floor(log10(width)), 0)
    if digits is not None:
        texts = [f"{exp(min(value, 700)) if are_logs else value:.{digits}f}" for value in values]
    else:
        texts = format_ratio(values) if are_logs else format_numbers(values, digits=2)
    return "{} ({} to {})".format(*map(signed, texts))
