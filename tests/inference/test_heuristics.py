"""Each heuristic of the default, on a design where intervals cover with it and miss without."""

import numpy as np
import pytest

from benchmarks.calibration import extras
from benchmarks.calibration.cells import Sample, rates
from medformula.equations import Equations, Outcome
from medformula.inference import Options, covariance, pilot, problem
from medformula.inference.methods import debiased

pytestmark = pytest.mark.slow

TARGET = 0.92


def sample(rng, noise, beta, carriers, covariates=None):
    n, p = noise.shape
    exposure, theta = np.arange(n) % 2 * 1.0, np.r_[carriers, np.zeros(p - len(carriers))]
    mediators = noise + np.outer(exposure, beta)
    others = np.empty((n, 0)) if covariates is None else covariates
    outcome = Outcome(mediators @ theta + rng.normal(size=n))
    equations = Equations(outcome, exposure[:, None], others, others)
    return Sample(mediators, equations, np.array([beta @ theta]), np.zeros(1))


def one_factor(rng, n, loadings):
    return np.outer(rng.normal(size=n), loadings) + rng.normal(size=(n, len(loadings)))


def strongly_moved_carriers(rng):
    slopes = np.tile([0.5, -0.5], 500)
    return sample(rng, one_factor(rng, 100, slopes), np.r_[[3.0] * 5, slopes[5:]], [0.3] * 5)


def all_moved_alike(rng):
    return sample(rng, one_factor(rng, 100, np.full(100, 3.0)), np.full(100, 3.0), [0.5] * 5)


def unmoved_carriers(rng, p, spread, strong):
    """The exposure moves a factor, but not the two mediators on it that affect the outcome."""
    loadings = np.r_[[1.5 * spread] * 2, rng.normal(0, spread, p - 2)]
    beta = 1.5 * loadings + rng.normal(0, 0.2, p)
    beta[:2], beta[2:10] = 0.0, strong * np.sign(loadings[2:10])
    return sample(rng, one_factor(rng, 100, loadings), beta, [1.0] * 2)


def both_paths_weak(rng):
    return sample(rng, rng.normal(size=(60, 1)), np.array([0.4]), [0.2])


def paired(rng):
    pairs = np.eye(50)[np.arange(100) // 2, 1:]
    return sample(rng, rng.normal(size=(100, 1500)), np.zeros(1500), [], pairs)


def unequal_variances(rng):
    return extras.dependent(rng, "ar", 90, "dense", "unequal")


def standing_out_from_zero(scores, dof, most):
    """The median of scores that are mostly zeros is zero."""
    return debiased.strongest_mediators(np.hstack((scores, np.zeros((1, 2 * scores.size)))), dof)


def ignoring_covariates(columns, response, regressor, dof, hint=None):
    return pilot.fit_pilot(columns, response, regressor, len(response))


CASES = {
    "balancing": (
        strongly_moved_carriers,
        Options(),
        (problem, "strongest_mediators", lambda *given: np.empty(0, np.intp)),
    ),
    "balancing against the median": (
        all_moved_alike,
        Options(),
        (problem, "strongest_mediators", standing_out_from_zero),
    ),
    "the bias term": (
        lambda rng: unmoved_carriers(rng, 300, 0.3, 0.0),
        Options(),
        (debiased, "bias_scale", lambda *given: 0.0),
    ),
    "widening the bias term": (
        lambda rng: unmoved_carriers(rng, 1000, 0.45, 2.4),
        Options(),
        (covariance, "_widened", lambda remainder, *given: remainder),
    ),
    "the ridge": (
        both_paths_weak,
        Options("debiased"),
        (covariance, "_ridge", lambda *given: np.zeros((1, 1))),
    ),
    "the penalty with many covariates": (
        paired,
        Options(),
        (debiased, "fit_pilot", ignoring_covariates),
    ),
    "leverage": (
        unequal_variances,
        Options(robust=True),
        (covariance, "allows_for_leverage", lambda *given: False),
    ),
}


@pytest.mark.parametrize(("draw", "options", "off"), CASES.values(), ids=CASES)
def test_coverage_needs_it(monkeypatch, draw, options, off):
    def coverage():
        """The worse of the two intervals'. A fit that fails has missed."""
        row = rates(draw, {}, 250, {"fit": options})
        return min(row["fit_indirect"], row["fit_direct"]) * (1 - row["fit_failed"] / 250)

    assert coverage() >= TARGET
    monkeypatch.setattr(*off)
    assert coverage() < TARGET
