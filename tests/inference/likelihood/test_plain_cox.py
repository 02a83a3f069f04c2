"""The debiased Cox fit against the plain one in `tests/plain_cox.py`."""

import numpy as np
import pandas as pd
import pytest

import medformula as mf
from tests import plain, plain_cox

DESIGNS = [(), ("entry",), ("strata",), ("weights",), ("entry", "strata", "weights")]


@pytest.mark.parametrize("design", DESIGNS, ids=lambda names: "+".join(names) or "plain")
@pytest.mark.parametrize("p", [40, 200])
def test_a_cox_fit_matches_the_plain_one(design, p):
    A, C, M, Y = plain.draw(23, n=160, p=p)
    rng = np.random.default_rng(23)
    wait, end = rng.exponential(np.exp(-Y / 2)), rng.uniform(0, 2, 160)
    event = wait < end
    extras = {
        "entry": rng.uniform(0, 1, 160),
        "strata": np.arange(160) % 3,
        "weights": rng.uniform(1, 2, 160) * np.where(event, 1, 2),
    }
    extras = {name: extras[name] for name in design}
    time = extras.get("entry", 0) + np.minimum(wait, end)
    data = pd.DataFrame({"a": A[:, 0], "c": C[:, 0], "d": C[:, 1], "time": time, "event": event})
    left = "Surv(entry, time, event)" if "entry" in design else "Surv(time, event)"
    model = mf.Model(
        f"M ~ a + c + d; {left} ~ a + M + c + d" + " + strata(strata)" * ("strata" in design),
        data=data.assign(**extras),
        groups={"M": M},
        weights=extras.get("weights"),
    )
    result = model.fit()
    expected = plain_cox.cox(A[:, 0], C, M, time, event, **extras)
    assert result.method == "debiased"
    np.testing.assert_allclose([result.params, result.bse], expected, rtol=1e-4, atol=1e-5)


def test_so_does_that_of_the_kidney_proteins(real):
    data = real("tcga_kirc_rppa.csv.gz").dropna(subset="grade")
    proteins = data.filter(like="prot_").dropna(axis=1).to_numpy()
    high = data.grade.isin(["G3", "G4"]).to_numpy(float)
    others = np.c_[data.age / 10, data.sex == data.sex.max()].astype(float)
    time = data.days.to_numpy() + np.linspace(0.1, 0.2, len(data))  # with no ties
    dead = (data.status == "dead").to_numpy()
    result = mf.Model.from_arrays(high, proteins, np.c_[time, dead], others, family="cox").fit()
    expected = plain_cox.cox(high, others, proteins, time, dead)
    np.testing.assert_allclose([result.params, result.bse], expected, rtol=1e-4)
