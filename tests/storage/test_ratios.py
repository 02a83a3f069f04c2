"""Penalised ratios that version 0.2.3 stored keep their numbers, and are not mixed with today's."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import medformula as mf

STORED = Path(__file__).parents[1] / "stored"
SETS = {"few": ["m0", "m1"], "many": [f"m{k}" for k in range(30)]}
EARLIER = "before version 0.3.0"
OUTCOMES = {
    "cox": ("Surv(time, ill) ~ a + M + x", {}),
    "stratified": ("Surv(time, ill) ~ a + M + x + strata(site)", {}),
    "logistic": ("ill ~ a + M + x", {"family": "binomial"}),
    "linear": ("time ~ a + M + x", {}),
}


def make_model(name):
    """On whole numbers, which are the same on every machine."""
    k, (outcome, options) = np.arange(56), OUTCOMES[name]
    data = pd.DataFrame((np.outer(k + 1, k[:30] + 3) ** 3 % 101) * 1.0).add_prefix("m")
    data = data.assign(a=k * k % 7 % 2, ill=k % 2, time=k * 37 % 83 + 1, x=k * 5 % 11, site=k // 28)
    return mf.Model("M = starts_with('m'); M ~ a + x", outcome, data=data, context={}, **options)


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((STORED / "format-7-ratios.pickle").read_bytes())


@pytest.mark.parametrize("name", OUTCOMES)
@pytest.mark.parametrize("kind", ["result", "pooled", "scan"])
def test_it_keeps_its_numbers_and_says_who_made_them(stored, name, kind):
    thing = pickle.loads(pickle.dumps(stored[name][kind]))
    shown = thing.tidy().select_dtypes("float")
    np.testing.assert_allclose(shown, stored[name]["shown"][kind], rtol=1e-12)
    assert sum(EARLIER in note for note in thing.notes) == (name != "linear")


def test_its_report_describes_the_estimator_that_made_it(stored):
    old, new = (
        each.report(sensitivity=False, mediators=False)
        for each in (stored["cox"]["result"], make_model("cox").fit())
    )
    assert f"used medformula {EARLIER}" in old
    assert "chance of an event" not in old
    assert f"used medformula {mf.__version__}" in new
    assert "chance of an event" in new


def test_an_unpenalised_ratio_is_as_it_was(stored):
    result = stored["cox"]["scan"].tidy().set_index("set").loc[["few"], ["estimate", "std_error"]]
    today = make_model("cox").update("M = m0 + m1").fit()
    np.testing.assert_allclose(result.iloc[0], [today.params.iloc[0], today.bse.iloc[0]])
    assert not any(EARLIER in note for note in today.notes)


def test_its_sensitivity_sets_refits_against_one_another(stored):
    old, new = (each.sensitivity() for each in (stored["cox"]["result"], make_model("cox").fit()))
    rho = [each.tidy().query("analysis == 'without'")["rho"].item() for each in (old, new)]
    assert rho[0] == pytest.approx(rho[1], rel=0.3)


def test_it_is_not_pooled_with_todays(stored):
    with pytest.raises(mf.MedformulaError, match="earlier release"):
        mf.pool([stored["cox"]["result"], make_model("cox").fit()])
    assert mf.pool([stored["linear"]["result"], make_model("linear").fit()]).nobs == 56


@pytest.mark.parametrize("name", OUTCOMES)
def test_a_checkpoint_fits_its_penalised_ratios_again(stored, tmp_path, name):
    (path := tmp_path / "scan.checkpoint").write_bytes(stored[name]["checkpoint"])
    scan = make_model(name).scan(SETS, checkpoint=path)
    pd.testing.assert_frame_equal(scan.tidy(), make_model(name).scan(SETS).tidy())
    assert any("differ for 1 set" in note for note in scan.notes) == (name != "linear")


def test_todays_scan_gets_no_such_note():
    scan = pickle.loads((STORED / "format-8.pickle").read_bytes())["things"]["scan of ratios"]
    assert not any(EARLIER in note for note in scan.notes)
