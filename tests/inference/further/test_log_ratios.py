import numpy as np
import pytest
from scipy.stats import gmean

import medformula as mf

LINES = "M = {}; M ~ a; y ~ a + M"


def test_clr_divides_by_each_rows_geometric_mean(study):
    counts = np.round(np.exp(study.filter(regex="^g"))) + 0.0
    study[counts.columns] = counts
    result = mf.Model(LINES.format("clr(starts_with('g'), pseudocount=0.5)"), data=study).fit()
    with pytest.raises(mf.DataError, match="pseudocount"):
        mf.Model(LINES.format("clr(starts_with('g'))"), data=study).fit()
    study[counts.columns] = np.log((counts + 0.5) / gmean(counts + 0.5, axis=1)[:, None])
    by_hand = mf.Model(LINES.format("starts_with('g')"), data=study).fit()
    np.testing.assert_allclose(result.params, by_hand.params, rtol=1e-6)
    assert not any("constant" in note for note in result.notes)
