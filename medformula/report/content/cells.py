"""Estimates and their intervals as the cells of a table."""

import numpy as np
import pandas as pd

from medformula.common.numbers import format_numbers, format_ratio


def estimate_cells(table: pd.DataFrame, ratio: str | None = None) -> list[tuple[str, str, str]]:
    """The estimate, standard error and interval of each row; one term's rows share decimals.

    With a `ratio`, the table holds its logs, and the standard error stays that of the log.
    """
    cells = [("", "", "")] * len(table)
    values = table[["estimate", "std_error", "conf_low", "conf_high"]].to_numpy(float)
    for term in table["term"].unique():
        rows = np.flatnonzero(table["term"] == term)
        texts = np.reshape(format_numbers(values[rows].ravel()), (-1, 4)).tolist()
        for row, (estimate, error, low, high) in zip(rows, texts, strict=True):
            if ratio:
                estimate, low, high = format_ratio(values[row, [0, 2, 3]])
            cells[row] = (estimate, error, f"[{low}, {high}]")
    return cells
