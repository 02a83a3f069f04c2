"""What 0.1.0 stored of the designs that it fitted wrongly opens, and says so or is fitted again."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import medformula as mf

SETS = {"one": ["m0"], "two": ["m1", "m2"]}
DESIGNS = {
    "strata": ("Surv(time, ill) ~ a + M + strata(site)", {}),
    "matched": ("Surv(one, ill) ~ a + M + strata(pair)", {}),
    "labels": ("status ~ a + M", {"case_control": True}),
    "sound": ("ill ~ a + M", {"case_control": True}),
}


def make_model(name):
    """On whole numbers, which are the same on every machine."""
    k, (outcome, options) = np.arange(80), DESIGNS[name]
    data = pd.DataFrame((np.outer(k + 1, k[:3] + 3) ** 2 % 101) * 1.0).add_prefix("m")
    data = data.assign(a=k * k % 7 % 2, ill=k % 2, time=k * 37 % 83 + 1, site=k // 20, pair=k // 2)
    data = data.assign(one=1, status=pd.Series(np.where(data.ill, "case", "control"), dtype=object))
    return mf.Model("M = starts_with('m'); M ~ a", outcome, data=data, context={}, **options)


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((Path(__file__).parents[1] / "stored/format-2-designs.pickle").read_bytes())


@pytest.mark.parametrize("name", DESIGNS)
def test_a_checkpoint_resumes_with_todays_numbers(stored, tmp_path, name):
    (path := tmp_path / "scan.checkpoint").write_bytes(stored[name]["checkpoint"])
    scan = make_model(name).scan(SETS, checkpoint=path)
    pd.testing.assert_frame_equal(scan.tidy(), make_model(name).scan(SETS).tidy())
    assert any("differ for 2 sets" in note for note in scan.notes) == (name != "sound")


@pytest.mark.parametrize("name", DESIGNS)
def test_results_keep_their_numbers_and_say_what_was_wrong(stored, name):
    result, scan = (pickle.loads(pickle.dumps(stored[name][each])) for each in ("result", "scan"))
    assert result.params.tolist() == stored[name]["estimates"]
    assert ("Run the scan again" in " ".join(scan.notes)) == (name != "sound")
    is_warned = "did not adjust the mediators for the strata" in " ".join(result.notes)
    assert is_warned == (name in ("strata", "matched"))
    assert "The analysis was stratified" not in result.report(sensitivity=False)


def test_so_does_a_pooled_one(stored):
    assert "did not adjust the mediators" in stored["pooled"].notes[0]
    assert "status = control" in str(stored["labels"]["result"])
    with pytest.raises(mf.MedformulaError, match="earlier release"):
        mf.pool([stored["strata"]["result"], make_model("strata").update("M = m0").fit()])
