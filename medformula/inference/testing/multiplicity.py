"""p-values adjusted for the number of tests."""

from dataclasses import dataclass

import numpy as np

from medformula.common.arrays import Floats

ADJUSTMENTS = {
    "bonferroni": "Bonferroni",
    "holm": "Holm",
    "bh": "Benjamini–Hochberg",
    "by": "Benjamini–Yekutieli",
}
ALIASES = {"fdr_bh": "bh", "fdr_by": "by", "BH": "bh", "BY": "by"}  # as statsmodels and R have it


def adjusted(p_values: Floats, method: str) -> Floats:
    """Adjust over the p-values that are not NaN."""
    tested = np.flatnonzero(~np.isnan(p_values))
    order = tested[np.argsort(p_values[tested], kind="stable")]
    rising, m = p_values[order], len(order)
    ranks = np.arange(1, m + 1)
    if method == "bonferroni":
        values = m * rising
    elif method == "holm":
        values = np.maximum.accumulate((m + 1 - ranks) * rising)
    else:
        penalty = (1 / ranks).sum() if method == "by" else 1.0
        values = np.minimum.accumulate((penalty * m * rising / ranks)[::-1])[::-1]
    answer = np.full(len(p_values), np.nan)
    answer[order] = np.minimum(values, 1.0)
    return answer


def adafilter(first: Floats, second: Floats) -> Floats:
    """q-values for the null that either of two effects is zero, from the p-values of both.

    This is the rule of Wang, Gui, Su, Sabatti and Owen (2022). A false finding has one real effect
    at most, so only the pairs whose smaller p-value passes a cut-off could give one there.
    """
    larger = np.maximum(first, second)
    tested = np.flatnonzero(~np.isnan(larger))
    order = tested[np.argsort(larger[tested], kind="stable")]
    cutoffs = larger[order]
    candidates = np.sort(np.minimum(first, second)[tested]).searchsorted(cutoffs, "right")
    rates = cutoffs * candidates / cutoffs.searchsorted(cutoffs, "right")
    answer = np.full(len(larger), np.nan)
    answer[order] = np.minimum(np.minimum.accumulate(rates[::-1])[::-1], 1.0)
    return answer


@dataclass(frozen=True)
class AnyPath:
    """The test that no mediator is both moved by the exposure and acts on the outcome.

    Attributes
    ----------
    pvalue : float
        Twice the smaller of the two below. The q-value is first multiplied by the number of terms.
    joint_pvalue : float
        That of the indirect effect through all the mediators.
    least_q_value : float
        That of the clearest single mediator.
    """

    pvalue: float
    joint_pvalue: float
    least_q_value: float

    @classmethod
    def of(cls, joint: float, least: float, n_terms: int) -> "AnyPath":
        return cls(min(1.0, 2 * min(joint, n_terms * least)), joint, least)
