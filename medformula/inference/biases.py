"""Two measures of the bias that a balanced fit may have."""

import math

import numpy as np

from medformula.common.arrays import Floats, row_medians
from medformula.inference.correction import Correction
from medformula.inference.methods.outcome_fit import OutcomeFit
from medformula.inference.wald import chi_bound
from medformula.solvers import quantile_penalty

_SIGNIFICANT = 1.96


def biases(
    fit: OutcomeFit, sizes: Floats, correction: Correction, values: Floats, variance: Floats
) -> tuple[float, float]:
    """`Estimate.hidden_bias` and `Estimate.proxy_share`, each on the axis where it is largest.

    With the same direction and another pilot, the estimate moves by the remainder times the change
    in θ. That is slight, unless the two pilots disagree about mediators that are badly corrected.
    """
    if not len(fit.balanced):
        return 0.0, 0.0
    mixing = correction.axes.mixing
    unmixing = np.linalg.pinv(mixing) if len(mixing) > 1 else 1 / mixing
    errors = np.sqrt(np.vecdot(unmixing @ variance, unmixing))
    remainders = np.array([each.remainder for each in correction.directions]) / errors[:, None]
    losses, scores = remainders @ (fit.coefficients - fit.shown), unmixing @ values / errors
    shares = [loss / z for loss, z in zip(losses, scores, strict=True) if abs(z) > _SIGNIFICANT]
    return _hidden(fit, sizes, remainders, len(mixing)), float(max([0.0, *shares]))


def _hidden(fit: OutcomeFit, sizes: Floats, remainders: Floats, q: int) -> float:
    """The bias if five outlying mediators each had an effect just too small for the lasso.

    A size is outlying if it is beyond the largest that a normal sample of their spread would hold.
    """
    n, p = len(fit.residual), sizes.shape[1]
    typical, largest = chi_bound(0.6745, q), chi_bound(math.sqrt(2 * math.log(p)), q)
    outlying = (sizes > np.maximum(row_medians(sizes), typical) * (largest / typical)).any(axis=0)
    worst = np.sort(np.abs(remainders[:, outlying]))[:, -5:].sum(axis=1)
    return quantile_penalty(n, p) * math.sqrt(fit.noise_variance) * max(worst.tolist())
