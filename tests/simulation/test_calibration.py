import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import medformula as mf
from benchmarks.calibration import hard
from medformula.simulation import calibration
from tests import plain


def fit(p, n=70, **options):
    A, C, M, Y = plain.draw(0, n=n, p=p)
    return mf.Model.from_arrays(A, M, Y, C).fit(**options)


def test_it_is_seeded_and_ignores_the_number_of_cores():
    result = fit(60)
    table = result.calibrate(6, n_jobs=1).tidy()
    pd.testing.assert_frame_equal(result.calibrate(6, n_jobs=2).tidy(), table, check_exact=True)
    assert not result.calibrate(6, seed=1, n_jobs=1).tidy().equals(table)


def test_one_strongly_moved_mediator_matches_the_closed_form():
    """Sobel's test is then nearly the t test of θ, whose level and power are known."""
    result = fit(1, n=400)
    found = result.calibrate(400, n_jobs=1)
    table = found.tidy().set_index("scenario")
    row = table.loc["exposure to mediators only"]
    assert abs(row["rejection_rate"] - 0.05) < 3 * np.sqrt(0.05 * 0.95 / 400)
    rate = row["rejection_rate"]
    assert row["rejection_rate_se"] == pytest.approx(np.sqrt(rate * (1 - rate) / 400))
    error = np.sqrt(-result.cov_params().iloc[0, 1])  # β̂ times the standard error of θ̂
    expected = (norm.ppf(0.975) + norm.ppf(0.8)) * error
    assert found.detectable_effect == pytest.approx(expected, rel=0.12)
    assert found.notes == []
    assert max(map(len, str(found).splitlines())) <= 80


def test_it_finds_out_a_method_that_fails():
    rng = np.random.default_rng(0)
    A = np.arange(80) % 2
    M = rng.normal(size=(80, 600)) + np.outer(A, rng.normal(0, 0.5, 600))
    model = mf.Model.from_arrays(A, M, 1.5 * A + rng.normal(size=80))
    with pytest.warns(UserWarning, match="not reliable"):
        found = model.fit("published").calibrate(20, n_jobs=1)
    assert "rejects too often" in found.notes[0]
    assert "Adjusted to the worst null" in found.notes[-1]
    assert found.adjusted_p_value > 0.05
    assert "do not rely" in str(found)
    default = model.fit()
    notes = " ".join(default.calibrate(20, n_jobs=1).notes)
    assert "rejects too often" not in notes
    # Its intervals do miss weak effects here, and both the fit and the calibration say so.
    assert "Weak paths" in default.notes[0]
    assert "misses too often, with: an effect of" in notes


def test_clusters_are_kept():
    rng = np.random.default_rng(1)
    family = np.arange(400) // 8
    A = family % 2
    M = rng.normal(size=(400, 3)) + 2 * rng.normal(size=(50, 3))[family] + 3 * A[:, None]
    Y = M[:, 0] + rng.normal(size=400) + 2 * rng.normal(size=50)[family]
    table = mf.Model.from_arrays(A, M, Y).fit(cluster=family).calibrate(60, n_jobs=1).tidy()
    assert table["coverage"].mean() > 0.88


@pytest.mark.parametrize("options", [{"replications": 0}, {"alpha": 2}, {"n_jobs": 1.5}])
def test_bad_input(options):
    with pytest.raises(mf.MedformulaError, match=f"{next(iter(options))} must"):
        fit(3).calibrate(**options)


def test_few_replications_are_inconclusive():
    assert "inconclusive" in str(fit(3).calibrate(20, n_jobs=1))


@pytest.mark.slow
def test_unclear_rates_get_more_replications():
    found = fit(1, n=400).calibrate(n_jobs=1)
    assert found.tidy()["replications"].min() == 200
    assert found.tidy()["replications"].max() > 200
    assert "no failure" in str(found)


@pytest.mark.parametrize("p", [1, 3, 60])
def test_every_fit_is_made(p):
    assert list(fit(p).calibrate(4, n_jobs=1).tidy()["replications"]) == [4] * 11


def test_fits_that_fail_are_counted_and_end_in_no_verdict(monkeypatch):
    def failing(*given):
        raise mf.DataError("No fit.")

    result = fit(3)
    monkeypatch.setattr(calibration, "estimate", failing)
    found = result.calibrate(2, n_jobs=1)
    assert found.notes == ["22 simulated data sets could not be fitted, and are left out."]
    assert "do not rely" in str(found)


def test_the_hard_nulls_find_out_a_method_that_trusts_the_lasso():
    sample = hard.draw(np.random.default_rng(0), "five unmoved among eight factors")
    model = mf.Model.from_arrays(
        sample.equations.exposure, sample.mediators, sample.equations.outcome.values
    )
    sparse, default = (
        model.fit(method).calibrate(10, n_jobs=1).tidy().set_index("scenario")["rejection_rate"]
        for method in ("sparse", "auto")
    )
    hardest = ["both, on close neighbours", "both, on many weak neighbours"]
    assert sparse[hardest].min() > sparse["both, on different mediators"] + 0.5
    assert default[hardest].max() <= 0.1
