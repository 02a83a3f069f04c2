"""The functions of a block. Each takes float64 values with the subjects along the last axis."""

from collections.abc import Callable
from typing import Any

import numpy as np

from medformula.common.arrays import Floats
from medformula.errors import DataError
from medformula.notes.doubts import UNDETECTED


def logit(values: Floats) -> Floats:
    return np.log(values) - np.log1p(-values)


def scale(values: Floats) -> Floats:
    """Mean 0 and sample standard deviation 1; a constant gives zeros. Gaps stay gaps."""
    count = (~np.isnan(values)).sum(axis=-1, keepdims=True)
    size = np.fmax.reduce(np.abs(values), axis=-1, keepdims=True)
    values = values / np.where(size > 0, size, 1)
    centred = values - np.nansum(values, axis=-1, keepdims=True) / count
    spread = np.sqrt(np.nansum(centred**2, axis=-1, keepdims=True) / np.maximum(1, count - 1))
    # Rounding noise in a constant must not be blown up into a variable.
    return centred / np.where(spread > 1e-14, spread, np.inf)


def rank_normal(values: Floats) -> Floats:
    """Blom's normal scores, with ties given their mean rank; a constant gives zeros."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    is_gap = np.isnan(values)
    ranks = np.where(is_gap, np.nan, rankdata(np.where(is_gap, np.inf, values), axis=-1))
    return np.asarray(ndtri((ranks - 0.375) / ((~is_gap).sum(axis=-1, keepdims=True) + 0.25)))


FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "logit": logit,
    "scale": scale,
    "rank_normal": rank_normal,
}

_POSITIVE = "values above 0"
DOMAINS = {
    "log": _POSITIVE,
    "log2": _POSITIVE,
    "log10": _POSITIVE,
    "log1p": "values above -1",
    "sqrt": "values of 0 or more",
    "logit": "values strictly between 0 and 1; clip them first",
}
"""What the functions that work cell by cell need. The others learn from the rows."""


def block_function(written: str | None) -> str | None:
    """The name of the block function that a call is to, if it is to one."""
    module, _, name = (written or "").rpartition(".")
    is_numpy = module in ("np", "numpy") and hasattr(np, name)
    return name if name in FUNCTIONS and (not module or is_numpy) else None


def zeros_lie_apart(values: Floats) -> bool:
    """Whether log1p() would put the zeros far below the rest, as it does for intensities."""
    logs = np.log1p(values[values > 0].astype(np.float64))
    return len(logs) > 1 and bool(logs.min() > max(np.log1p(10), 3 * logs.std()))


def apply_chain(
    chain: tuple[str, ...], values: Floats, names: Any, observed: Callable[[int], Floats]
) -> Floats:
    """Each function in turn. For an error, `observed` gives all of one mediator's values."""
    values = values.astype(np.float64, copy=False)
    for function in chain:
        with np.errstate(all="ignore"):
            result = FUNCTIONS[function](values)
        if (wrong := ~np.isfinite(result) & ~np.isnan(values)).any():
            first, row = np.argwhere(wrong)[0]
            others = " (and so do others)" if wrong.any(axis=1).sum() > 1 else ""
            is_zero = function in ("log", "log2", "log10") and values[first, row] == 0
            is_apart = is_zero and zeros_lie_apart(observed(first))
            advice = f". {UNDETECTED}" if is_apart else "; log1p() allows zeros."
            raise DataError(
                f"{function}() of the mediator {names[first]!r} is infinite or undefined, "
                f"because it meets the value {values[first, row]:g}{others}. "
                f"{function}() needs {DOMAINS.get(function, 'smaller values')}"
                + (advice if is_zero else ".")
            )
        values = result
    return values
