"""From estimates and their errors to p-values and intervals."""

from dataclasses import dataclass

import numpy as np

from medformula.common.arrays import Floats


@dataclass(frozen=True)
class JointTest:
    """The test that no exposure term has an indirect effect.

    Attributes
    ----------
    statistic : float
        The largest |z| for ``"bonferroni"``; γ̂'V⁻¹γ̂ for ``"chi2"``.
    pvalue : float
    kind : str
        ``"bonferroni"`` or ``"chi2"``.
    df : int
        The number of exposure terms.
    """

    statistic: float
    pvalue: float
    kind: str
    df: int


def ratio(estimates: Floats, errors: Floats) -> Floats:
    """Estimates over their standard errors, where an exact zero is no evidence."""
    with np.errstate(divide="ignore"):
        return estimates / np.where(estimates == 0, 1.0, errors)


def two_sided(statistics: Floats, dof: Floats | float) -> Floats:
    """p-values from a t law, or the normal law where `dof` is infinite."""
    from scipy.special import stdtr

    return 2 * stdtr(dof, -np.abs(statistics))


def critical_value(alpha: float, dof: Floats | float) -> Floats:
    """The multiple of the standard error that gives a 1 − α interval."""
    from scipy.special import stdtrit

    return -stdtrit(dof, alpha / 2)


def joint_test(kind: str, estimates: Floats, covariance: Floats, dof: float) -> JointTest:
    """Test that all `estimates` are zero. With finite `dof`, χ² gives way to Hotelling's law."""
    q = len(estimates)
    errors = np.sqrt(covariance.diagonal())
    scores = ratio(estimates, errors)
    if kind == "bonferroni":
        largest = np.abs(scores).max()
        return JointTest(float(largest), min(1.0, q * float(two_sided(largest, dof))), kind, q)

    from scipy.special import chdtrc, fdtrc

    errors = np.where(errors > 0, errors, 1.0)
    correlation = covariance / np.outer(errors, errors)
    statistic = float(scores @ np.linalg.pinv(correlation, hermitian=True) @ scores)
    if np.isinf(dof):
        return JointTest(statistic, float(chdtrc(q, statistic)), kind, q)
    rest = dof - q + 1
    pvalue = fdtrc(q, rest, statistic * rest / (q * dof)) if rest > 0 else 1.0
    return JointTest(statistic, float(pvalue), kind, q)


def ratio_interval(
    estimates: Floats, covariance: Floats, critical: float
) -> tuple[float, float] | None:
    """Fieller's interval for the first estimate over the second; None if it has no bounds."""
    (top, bottom), spread = estimates, critical**2 * covariance
    square = bottom**2 - spread[1, 1]
    if square <= 0:
        return None
    middle = (top * bottom - spread[0, 1]) / square
    half = np.sqrt(max(middle**2 - (top**2 - spread[0, 0]) / square, 0.0))
    return float(middle - half), float(middle + half)
