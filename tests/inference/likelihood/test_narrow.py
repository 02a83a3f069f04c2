"""Where maximum likelihood has enough events, a penalised ratio is as precise, and no more so."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import medformula as mf
from benchmarks.calibration import biobank, layouts
from benchmarks.calibration.cells import Tally
from medformula.inference import Options, estimate, tuning
from medformula.inference.working import Working


@pytest.mark.parametrize("model", ["Cox", "logistic", "Poisson", "periods"])
def test_the_indirect_effect_has_the_error_of_maximum_likelihood(model):
    drawn = biobank.draw(np.random.default_rng(0), biobank.COHORTS["plain"], 20)
    sample = biobank.as_model(drawn, model)
    exact, penalised = (
        estimate(sample.mediators, sample.equations, Options(method)).effects
        for method in ("mle", "debiased")
    )
    assert penalised.std_errors[0] == pytest.approx(exact.std_errors[0], rel=0.03)
    assert penalised.values[0] == pytest.approx(exact.values[0], abs=0.2 * exact.std_errors[0])


@pytest.mark.slow
def test_in_a_biobank_a_cox_model_is_as_precise_as_a_logistic_one():
    rng, tallies = np.random.default_rng(0), {"Cox": Tally(), "logistic": Tally()}
    for _ in range(8):
        drawn = biobank.draw(rng, biobank.COHORTS["biobank"], 400)
        for model, tally in tallies.items():
            tally.fit(biobank.as_model(drawn, model), Options())
    cox, logistic = (tally.figures("fit")["fit_se"] for tally in tallies.values())
    assert cox == pytest.approx(logistic, rel=0.1)


def with_a_clock(n, p):
    """Age is the time scale. The first mediator is nearly the age at entry, as a clock is."""
    rng = np.random.default_rng(0)
    a, entry, mediators = np.arange(n) % 2, rng.uniform(40, 70, n), rng.normal(size=(n, p))
    mediators[:, 0] = 0.25 * mediators[:, 0] + (entry - 55) / 9 + 0.5 * a
    wait = rng.exponential(12 / np.exp(0.3 * a + 0.6 * mediators[:, 0]))
    outcome = np.c_[entry, entry + np.minimum(wait, 4), wait < 4]
    reference = sm.PHReg(outcome[:, 1], np.c_[mediators, a], outcome[:, 2], entry=entry).fit()
    return mf.Model.from_arrays(a, mediators, outcome, family="cox"), reference


def test_the_error_follows_the_risk_sets_where_the_expected_information_does_not(monkeypatch):
    model, reference = with_a_clock(1000, 10)
    expected = model.fit("mle")
    assert expected.bse.iloc[1] == pytest.approx(reference.bse[-1])
    assert model.fit("debiased").bse.iloc[0] == pytest.approx(expected.bse.iloc[0], rel=0.05)
    monkeypatch.setattr(Working, "through_fit", lambda self, weights: weights)
    assert model.fit("debiased").bse.iloc[0] < 0.7 * expected.bse.iloc[0]


def test_so_do_the_tests_of_single_mediators():
    model, reference = with_a_clock(1000, 10)
    table = (
        model.fit("debiased").mediators(test=True).loc[model.fit().mediators().index.sort_values()]
    )
    np.testing.assert_allclose(table["theta_std_error"], reference.bse[:-1], rtol=0.03)
    middles = table[["theta_conf_low", "theta_conf_high"]].mean(axis=1)
    assert (np.abs(middles - reference.params[:-1]) < 0.5 * reference.bse[:-1]).all()


@pytest.mark.slow
def test_a_subjects_number_of_periods_must_not_set_its_weight(monkeypatch):
    def bias():
        rng = np.random.default_rng(0)
        fits = (layouts.laid_out(rng, "person-years", 200, 0.5) for _ in range(50))
        return abs(pd.concat([each.params for each in fits], axis=1).mean(axis=1).iloc[2] - 1.1)

    assert bias() < 0.07
    monkeypatch.setattr(tuning, "LATER_PERIODS", 1.0)
    assert bias() > 0.1
