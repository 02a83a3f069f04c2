"""Sets of one size are fitted together."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import medformula as mf
from medformula.many import fitter


@pytest.fixture(scope="module")
def data():
    frame = mf.simulate(90, 40, c1=1)[0]
    frame["M2"], frame["M3"], frame["M6"] = frame["M1"], 4.0, 1 - frame["M4"] - frame["M5"]
    frame.loc[3, "M7"], frame.loc[5, ["M8", "Y"]] = np.nan, 25.0
    return frame


def sets_of(size):
    rng = np.random.default_rng(size)
    drawn = [rng.choice(40, size, replace=False) for _ in range(25)]
    runs = [(start + np.arange(size)) for start in range(8)]
    return {str(k): [f"M{at + 1}" for at in each] for k, each in enumerate(drawn + runs)}


@pytest.mark.parametrize("size", [1, 3, 17])
@pytest.mark.parametrize("gaps", [{}, {"impute": "median"}, {"max_missing": 0}])
def test_each_gets_the_very_numbers_and_notes_that_it_would_alone(data, monkeypatch, size, gaps):
    block = "scale(starts_with('M') - M3) + M3" if size == 17 else "starts_with('M')"
    model = mf.Model(f"M = {block}; M ~ A; Y ~ A + M", data=data, **gaps)
    together = model.scan(sets_of(size))
    monkeypatch.setattr(fitter, "_GROUP_CELLS", 0)
    alone = model.scan(sets_of(size))
    pd.testing.assert_frame_equal(together.tidy(), alone.tidy(), check_exact=True)
    assert together.notes == alone.notes


def test_the_effects_are_those_of_statsmodels(data):
    sets = {str(k): [f"M{k}", f"M{k + 9}"] for k in range(10, 30)}
    table = mf.Model("M = starts_with('M'); M ~ A; Y ~ A + M", data=data).scan(sets).tidy()

    def slope(names):
        return sm.OLS(data["Y"], sm.add_constant(data[["A", *names]])).fit().params["A"]

    expected = [slope([]) - slope(sets[name]) for name in table["set"]]
    np.testing.assert_allclose(table["estimate"], expected)
