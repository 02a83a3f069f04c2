"""Parts of the default, each on a design that goes right with it and wrong without."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.calibration import designs, extras, families, hard
from benchmarks.calibration.cells import Sample, rates
from medformula.equations import Equations, Outcome, Sampling
from medformula.equations.families import Reduction
from medformula.inference import Options, debias, directions, estimate, tuning
from medformula.inference.pilots import likelihood
from medformula.inference.variance import parts

pytestmark = pytest.mark.slow

TARGET = 0.92


def sample(rng, noise, beta, carriers, covariates=None):
    n, p = noise.shape
    exposure, theta = np.arange(n) % 2 * 1.0, np.r_[carriers, np.zeros(p - len(carriers))]
    mediators = noise + np.outer(exposure, beta)
    others = np.empty((n, 0)) if covariates is None else covariates
    outcome = Outcome(mediators @ theta + rng.normal(size=n))
    equations = Equations(outcome, exposure[:, None], others, others)
    truth = np.array([beta @ theta]), np.zeros(1)
    return Sample(mediators, equations, *truth, theta, beta[None])


def one_factor(rng, n, loadings):
    return np.outer(rng.normal(size=n), loadings) + rng.normal(size=(n, len(loadings)))


def strongly_moved_carriers(rng):
    slopes = np.tile([0.5, -0.5], 500)
    return sample(rng, one_factor(rng, 100, slopes), np.r_[[3.0] * 5, slopes[5:]], [0.3] * 5)


def unmoved_in_moved_regions(rng):
    region = np.arange(2000) % 100
    noise = 0.6 * rng.normal(size=(200, 2000)) + 0.8 * rng.normal(size=(200, 100))[:, region]
    return sample(rng, noise, 1.0 * ((region < 3) & (np.arange(2000) >= 3)), [0.35] * 3)


def a_fifth_moved(rng):
    return sample(rng, rng.normal(size=(60, 1500)), 3.0 * (np.arange(1500) < 300), [])


def unmoved_carriers(rng):
    """The exposure moves a factor, but not the five mediators on it that affect the outcome."""
    loadings = np.r_[[1.0] * 5, rng.normal(0, 0.45, 595)]
    beta = np.r_[[0.0] * 5, 1.2 * loadings[5:]]
    return sample(rng, 0.7 * one_factor(rng, 150, loadings / 0.7), beta, [0.3] * 5)


def weak_carriers(rng):
    return sample(rng, rng.normal(size=(100, 2000)), 0.9 * (np.arange(2000) < 4), [0.3] * 4)


def one_dominant_factor(rng):
    return designs.structural(rng, 300, theta="capped", beta="sparse", covariance="cs")


def both_paths_weak(rng):
    return sample(rng, rng.normal(size=(60, 1)), np.array([0.4]), [0.2])


def paired(rng):
    pairs = np.eye(50)[np.arange(100) // 2, 1:]
    return sample(rng, rng.normal(size=(100, 1500)), np.zeros(1500), [], pairs)


def unequal_variances(rng):
    return extras.dependent(rng, "ar", 90, "dense", "unequal")


def sampled_by_outcome_and_exposure(rng):
    whole = sample(rng, rng.normal(size=(300, 300)), np.zeros(300), [])
    is_sure = (whole.equations.outcome.values > 0) == (whole.equations.exposure[:, 0] > 0)
    chances = np.where(is_sure, 0.9, 0.3)
    rows = np.flatnonzero(rng.random(300) < chances)
    sampling = Sampling(weights=1 / chances[rows] / np.mean(1 / chances[rows]))
    equations = replace(whole.equations.on_rows(rows), sampling=sampling)
    return replace(whole, mediators=whole.mediators[rows], equations=equations)


def survival(rng):
    return families.with_outcome(rng, unmoved_carriers(rng), "survival")


def overdispersed_counts(rng):
    loadings = np.r_[[0.8] * 5, rng.normal(0, 0.3, 795)]
    beta = 1.5 * loadings + np.r_[[0.8] * 5, rng.normal(0, 0.2, 795)]
    whole = sample(rng, 0.7 * one_factor(rng, 120, loadings / 0.7), beta, [0.25] * 5)
    return families.with_outcome(rng, whole, "overdispersed")


def equal_penalties(ridge, loadings, information):
    return directions.PenaltyFactors(np.ones(loadings[0].values.shape[1]), np.empty(0, np.intp))


def fixed_pilot(self, support, axes, others, given=directions.RidgeDirections.given):
    return given(self, support[:0], axes, others)


def never(*given):
    return False


PLAIN, ROBUST = Options(), Options(robust=True)
CASES = {
    "penalty factors": (unmoved_carriers, PLAIN, (debias, "penalty_factors", equal_penalties), 40),
    "the second look": (unmoved_in_moved_regions, PLAIN, (tuning, "SECOND_LOOK", np.inf), 60),
    "the raised floor": (a_fifth_moved, PLAIN, (tuning, "MOST_BY_CHANCE", np.inf), 40),
    "the pilot's own variance": (
        strongly_moved_carriers,
        PLAIN,
        (directions.RidgeDirections, "given", fixed_pilot),
        100,
    ),
    "the bias term": (weak_carriers, PLAIN, (debias, "bias_variance", never), 100),
    "the shift of a refit": (one_dominant_factor, PLAIN, (tuning, "SHIFT_BY_CHANCE", 1e9), 60),
    "the ridge": (both_paths_weak, Options("debiased"), (tuning, "RIDGE_SHARE", 0.0), 250),
    "the penalty with many covariates": (paired, PLAIN, (tuning, "FULL_ROWS", 0.0), 100),
    "leverage": (unequal_variances, ROBUST, (parts, "allows_for_leverage", never), 250),
    "leaving rows out for weights": (
        sampled_by_outcome_and_exposure,
        ROBUST,
        (directions, "follows_outcome", never),
        60,
    ),
}


@pytest.mark.parametrize(("draw", "options", "off", "count"), CASES.values(), ids=CASES)
def test_coverage_needs_it(monkeypatch, draw, options, off, count):
    def coverage():
        """The worse of the two intervals'. A fit that fails has missed."""
        row = rates(draw, {}, count, {"fit": options})
        fitted = 1 - row["fit_failed"] / count
        return fitted and min(row["fit_indirect"], row["fit_direct"]) * fitted

    covered = coverage()
    assert covered >= TARGET - np.sqrt(TARGET * (1 - TARGET) / count)  # less one Monte Carlo error
    monkeypatch.setattr(*off)
    assert coverage() < min(TARGET, covered - 0.05)


def strong_hazard_ratio(rng):
    return hard.strong_ratio(rng, "survival", "ten of 0.5", 2.0)


def counts_with_many_causes(rng):
    whole = sample(rng, rng.normal(size=(200, 100)), np.zeros(100), [0.15] * 100)
    return families.with_outcome(rng, whole, "counts")


ALLOWANCES = {
    "the ratio's scale": (strong_hazard_ratio, (tuning, "MOST_MISSCALED", 0.0)),
    "what the lasso left of counts": (counts_with_many_causes, (tuning, "UNEXPLAINED", 0.0)),
}


@pytest.mark.parametrize(("draw", "off"), ALLOWANCES.values(), ids=ALLOWANCES)
def test_direct_and_total_ratios_are_missed_more_often_without_it(monkeypatch, draw, off):
    def coverage():
        row = rates(draw, {}, 100, {"fit": PLAIN})
        return (row["fit_direct"] + row["fit_total"]) / 2

    covered = coverage()
    monkeypatch.setattr(*off)
    assert coverage() < covered - 0.05


BIASES = {
    "the expected information": (
        survival,
        PLAIN,
        (likelihood, "expected_information", lambda local, *rest: Reduction(local)),
    ),
    "less penalty for the most moved": (overdispersed_counts, ROBUST, (tuning, "MOST_MOVED", 0.0)),
}


@pytest.mark.parametrize(("draw", "options", "off"), BIASES.values(), ids=BIASES)
def test_it_lessens_the_bias(monkeypatch, draw, options, off):
    def bias():
        rng = np.random.default_rng(0)
        samples = (draw(rng) for _ in range(30))
        found = ((estimate(s.mediators, s.equations, options), s.indirect) for s in samples)
        return abs(np.mean([each.effects.values[0] - truth for each, truth in found]))

    least = bias()
    monkeypatch.setattr(*off)
    assert least < 0.8 * bias()
