"""Phrases that errors and notes share."""

import difflib
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal

import pandas as pd

PLAIN_NAME = re.compile(r"[^\W\d][\w.]*")
_MOST_COMPARED = 20_000
_WHOLE = re.compile(r"[1-9]\d*\.0|[1-9]e\+0[5-9]")  # R writes 100000 as 1e+05


def quote(name: str) -> str:
    """A column's name as it has to be written in a formula."""
    if PLAIN_NAME.fullmatch(name):
        return name
    return f"`{name}`" if name and name.isprintable() and "`" not in name else f"Q({name!r})"


def count(number: int, noun: str, plural: str | None = None) -> str:
    """'1 row', '1,200 rows'. Give `plural` where adding an s is wrong."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def listing(items: Iterable[object], most: int = 5, total: int | None = None) -> str:
    """'a, b and c', cut short after `most` items; 'none' if there are none.

    Give the `total` where the items are only the first of a longer list.
    """
    shown = [str(item) for item in items]
    if (total := total or len(shown)) > most:
        shown[most:] = [f"{total - most:,} more"]
    if len(shown) < 2:
        return shown[0] if shown else "none"
    return f"{', '.join(shown[:-1])} and {shown[-1]}"


def nearest(name: str, names: Sequence[str]) -> list[str]:
    """Up to three of `names` that `name` may be a slip for, the likeliest first."""
    wanted = name.strip().casefold()
    folded = {other.strip().casefold(): other for other in reversed(names)}
    pool = list(folded)
    if len(pool) > _MOST_COMPARED:
        # difflib needs a minute for a methylation array; phenotypes are usually at either end.
        alike = [other for other in pool if other[:4] == wanted[:4]]
        pool = list(dict.fromkeys([*alike[:2000], *pool[:2000], *pool[-2000:]]))
    close = difflib.get_close_matches(wanted, pool, n=3, cutoff=0.6)
    same = [other for other in names if other.strip().casefold() == wanted]
    return list(dict.fromkeys([*same, *(folded[other] for other in close)]))[:3]


def unknown_column(name: str, names: Sequence[str]) -> str:
    """The message for a column that is not among `names`."""
    close = nearest(name, names)
    if close:
        return f"There is no column {name!r}. Did you mean {' or '.join(map(quote, close))}?"
    return f"There is no column {name!r}. The columns are {listing(map(quote, names), 8)}."


def as_label(value: object, *, was_number: bool = False) -> str:
    """A cell as a name: empty if it is missing, and 7 for the number 7.0.

    Text stays as it is, unless it `was_number` for the program that wrote it.
    """
    if value is None or value is pd.NA or value != value:
        return ""
    if was_number and isinstance(value, str):
        return str(int(Decimal(value))) if _WHOLE.fullmatch(value) else value
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def valid_text(text: str) -> str:
    """With an escape for each lone surrogate, which a wrong encoding leaves and no file holds."""
    return text.encode("utf-8", "backslashreplace").decode()


def first_line(error: BaseException) -> str:
    """Its message, without the formula that may be shown under it."""
    return str(error).partition("\n")[0]
