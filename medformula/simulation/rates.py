"""Whether simulated rates of error exceed their level by more than chance."""

import numpy as np

from medformula.common.arrays import Floats, Ints, Mask

_SURPRISE = 0.05  # the chance that an exact test is doubted, over all the checks together


def too_high(rates: Floats, runs: Ints, alpha: float, n_checks: int) -> Mask:
    """Which `rates`, each from so many `runs`, are clearly above `alpha`."""
    from scipy.special import bdtrc

    counts = np.round(np.nan_to_num(rates) * runs).astype(int)
    return bdtrc(counts - 1, runs, alpha) < _SURPRISE / n_checks


def unclear(rates: Floats, runs: Ints, alpha: float) -> Mask:
    """Which `rates` leave it open that the true one is twice `alpha`."""
    from scipy.special import bdtr

    counts = np.round(np.nan_to_num(rates) * runs).astype(int)
    return bdtr(counts, runs, min(2 * alpha, (1 + alpha) / 2)) > _SURPRISE


def adjusted_to_nulls(p_value: float, nulls: list[Floats], alpha: float) -> tuple[float, float]:
    """The cut-off that holds `alpha` under all the `nulls`, and `p_value` adjusted to them."""
    cutoff = min(float(np.quantile(each, alpha, method="lower")) for each in nulls)
    chance = max((1 + np.count_nonzero(each <= p_value)) / (1 + len(each)) for each in nulls)
    return min(cutoff, alpha), max(float(chance), p_value)
