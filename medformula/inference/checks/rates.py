"""Whether simulated rates of error exceed their level by more than chance."""

import numpy as np

from medformula.common.arrays import Floats, Ints, Mask

_SURPRISE = 0.05  # the chance that an exact test is doubted, over all the checks together


def too_high(rates: Floats, runs: Ints, alpha: float, n_checks: int) -> Mask:
    """Which `rates`, each from so many `runs`, are clearly above `alpha`."""
    from scipy.special import bdtrc

    counts = np.round(np.nan_to_num(rates) * runs).astype(int)
    return bdtrc(counts - 1, runs, alpha) < _SURPRISE / n_checks
