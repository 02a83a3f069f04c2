"""p-values adjusted for the number of tests."""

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
